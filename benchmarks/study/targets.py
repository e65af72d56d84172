"""What the study should show, and the setting that comes nearest to missing each target."""

import operator
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import pandas as pd

from benchmarks.study.methods import METHODS

SETTING = ["shift", "variance_change"]
_PER_PLACE = [name for name, method in METHODS.items() if method.is_tuned]
_RELATIONS = {"<": operator.lt, "≤": operator.le, "≥": operator.ge}


def on_shared_data_sets(fits: pd.DataFrame) -> pd.DataFrame:
    """The fits of those data sets that all the methods run in their setting have fitted."""
    in_setting = fits.groupby(SETTING).method.transform("nunique")
    on_data_set = fits.groupby([*SETTING, "data_set"]).method.transform("nunique")
    return fits[on_data_set == in_setting]


def _mean(column: str, fits: pd.DataFrame, method: str) -> pd.Series:
    return fits[fits.method == method].groupby(SETTING)[column].mean()


def _ratio(column: str, others: list[str], fits: pd.DataFrame, method: str) -> pd.Series:
    """By setting, the mean score over the lowest among `others`, on the same data sets."""
    shared = on_shared_data_sets(fits[fits.method.isin([method, *others])])
    best = pd.concat([_mean(column, shared, other) for other in others], axis=1).min(axis=1)
    return _mean(column, shared, method) / best


def _converged(fits: pd.DataFrame, method: str) -> pd.Series:
    return pd.Series([fits[fits.method == method].converged.mean()])


class Target(NamedTuple):
    title: str
    measure: Callable[[pd.DataFrame, str], pd.Series]
    relation: str
    bound: float
    #: A `DataFrame.query` for the settings that it holds for.
    where: str = "data_set >= 0"

    def worst(self, fits: pd.DataFrame, method: str) -> tuple[float, tuple, bool] | None:
        """The worst figure, its setting and whether it is met; None if the fits are missing."""
        values = self.measure(fits.query(self.where), method).dropna().astype(float)
        if values.empty:
            return None
        index = values.argmin() if self.relation == "≥" else values.argmax()
        value = values.iloc[index]
        setting = values.index[index] if values.index.names == SETTING else ()
        return value, setting, _RELATIONS[self.relation](value, self.bound)


_CHANGE = "shift > 0 or variance_change > 0"
_RMSE = partial(_ratio, "rmse", _PER_PLACE)
TARGETS = [
    Target("RMSE over the best per-place method's", _RMSE, "<", 1, _CHANGE),
    Target("The same at shift 1.5", _RMSE, "≤", 0.2, "shift == 1.5"),
    Target("RMSE over the limit's", partial(_ratio, "rmse", ["limit"]), "≤", 1.3, _CHANGE),
    Target(
        "FNR over 1D's, with a change in variance alone",
        partial(_ratio, "fnr", ["1d"]),
        "<",
        0.5,
        "shift == 0 and variance_change > 0",
    ),
    Target("Coverage", partial(_mean, "coverage"), "≥", 0.93),
    Target("Interval length over 1D's", partial(_ratio, "interval_length", ["1d"]), "<", 1),
    Target("FPR with no change", partial(_mean, "fpr"), "≤", 0.02, f"not ({_CHANGE})"),
    Target("Share of all fits converged", _converged, "≥", 0.95),
]
