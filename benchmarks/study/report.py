"""Markdown tables of the study."""

import math
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from benchmarks.study import records
from benchmarks.study.boxplots import draw_boxplots
from benchmarks.study.design import SETTINGS, VARIANCE_CHANGES, Setting, data_set
from benchmarks.study.methods import METHODS, PARAMETERS, true_parameters, tuned_options
from benchmarks.study.targets import TARGETS, Target, on_shared_data_sets

_OURS = ("paper", "defaults")
_SETTING = ["variance_change", "shift"]
_COLUMNS = {
    "rmse": ("RMSE (steps)", "{:.2f}"),
    "fpr": ("FPR", "{:.3f}"),
    "fnr": ("FNR", "{:.3f}"),
    "coverage": ("Coverage", "{:.3f}"),
    "interval_length": ("Interval length (steps)", "{:.1f}"),
    "converged": ("Share converged", "{:.2f}"),
    "seconds": ("CPU seconds a fit", "{:.2f}"),
}

# Table 1 of Shi-Jun, Shand and Li (arXiv 2409.08908): mean and 95% range of 100 estimates.
_PUBLISHED = {
    "level": (0.0014, -0.0831, 0.0754),
    "gamma0": (1.4616, 1.3260, 1.6342),
    "nugget_variance": (1.0309, 0.8844, 1.2461),
    "noise_variance": (0.9335, 0.7634, 1.1445),
    "spatial_decay": (1.8901, 1.5467, 2.3630),
    "temporal_decay": (1.4489, 1.1393, 1.7735),
    "tau0": (16, 8, 20),
    "beta_lon": (1.4366, 0.9382, 2.3505),
    "beta_lat": (1.0408, 0.6369, 1.6172),
    "lag_variance": (0.8644, 0.6362, 1.3412),
    "lag_decay": (0.6572, 0.3544, 1.0177),
}


def write_report(folder: Path, output: Path, methods: list[str]) -> Path:
    """Write the tables and box plots of the fits logged in `folder`."""
    fits = pd.DataFrame(
        record for task, record in records.read(folder).items() if task.method in methods
    )
    if fits.empty:
        raise SystemExit(f"{folder} holds no fits. Run `python -m benchmarks.study run` first.")
    fits = fits.reindex(columns=fits.columns.union([*_COLUMNS, "means"]))
    output.mkdir(parents=True, exist_ok=True)
    sections = _targets(fits)
    slow = fits.method.map(lambda name: METHODS[name].data_sets < METHODS["paper"].data_sets)
    if not (shared := on_shared_data_sets(fits[~slow])).empty:
        draw_boxplots(shared, output / "study_boxplots.png")
        sections += [
            "## Methods compared",
            "Means over the data sets that all these methods have fitted, with the standard error "
            "of the RMSE. A dash marks a score that is undefined or that the method does not give. "
            "Rbeast's intervals assume that its change is real, and have no width where it finds "
            "none.",
            *_comparison(shared),
            "![Box plots of the scores of each method in each setting](study_boxplots.png)",
        ]
    if slow.any():
        sections += ["## With the slow methods", *_comparison(on_shared_data_sets(fits))]
    sections += _recovery(fits) + _options(fits)
    path = output / "study.md"
    path.write_text("\n\n".join(sections) + "\n")
    return path


def _table(header: list[str], rows: Iterable[list]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def _cell(fits: pd.DataFrame, column: str) -> str:
    values = fits[column].dropna().astype(float)
    if values.empty:
        return "–"
    # The median leaves out the compiling that a process's first fit may do.
    text = _COLUMNS[column][1].format(values.median() if column == "seconds" else values.mean())
    return f"{text} ± {values.sem():.2f}" if column == "rmse" and len(values) > 1 else text


def _by_setting(fits: pd.DataFrame) -> Iterable[tuple[list, pd.DataFrame]]:
    for (variance_change, shift), group in fits.groupby(_SETTING):
        yield [f"{shift:g}", variance_change, group.data_set.nunique()], group


_SETTING_HEADER = ["Shift", "Variance change", "Data sets"]


def _comparison(fits: pd.DataFrame) -> Iterable[str]:
    for column, (title, _) in _COLUMNS.items():
        scored = set(fits.dropna(subset=column).method)
        if methods := [method for method in METHODS if method in scored]:
            rows = [
                labels + [_cell(group[group.method == method], column) for method in methods]
                for labels, group in _by_setting(fits)
            ]
            yield f"### {title}"
            yield _table(_SETTING_HEADER + [METHODS[method].label for method in methods], rows)


def _verdict(target: Target, fits: pd.DataFrame, method: str) -> str:
    if (worst := target.worst(fits, method)) is None:
        return "–"
    value, setting, met = worst
    text = f"{value:.3f}" if met else f"**{value:.3f}, missed**"
    return text + (" ({:g}, {:g})".format(*setting) if setting else "")


def _targets(fits: pd.DataFrame) -> list[str]:
    rows = [
        [target.title, f"{target.relation} {target.bound:g}"]
        + [_verdict(target, fits, method) for method in _OURS]
        for target in TARGETS
    ]
    return [
        "## Targets",
        "The worst setting for each, as (shift, variance change). Ratios are of means over the "
        "same data sets.",
        _table(["Figure", "Target", *(METHODS[method].label for method in _OURS)], rows),
    ]


def _recovery(fits: pd.DataFrame) -> list[str]:
    chosen = fits[(fits.method == "paper") & (fits["shift"] == 1.5) & (fits.variance_change == 0)]
    if chosen.empty:
        return []
    means = pd.DataFrame(list(chosen.means)).reindex(columns=PARAMETERS)
    truth = true_parameters(data_set(Setting(1.5, 0), 0))

    def spread(mean: float, low: float, high: float) -> str:
        return "–" if math.isnan(mean) else f"{mean:.2f} ({low:.2f}, {high:.2f})"

    rows = [
        [
            f"`{name}`",
            f"{truth[name]:g}",
            spread(means[name].mean(), *means[name].quantile([0.025, 0.975])),
            spread(*_PUBLISHED[name]),
        ]
        for name in PARAMETERS
    ]
    return [
        "## Parameter recovery at shift 1.5",
        f"Mean and central 95% range of the posterior means of {len(chosen)} data sets. The "
        "paper has 100 data sets, and takes the posterior mode for `tau0`.",
        _table(["Parameter", "Truth", "Ours", "Paper"], rows),
    ]


def _options(fits: pd.DataFrame) -> list[str]:
    examples = {setting.variance_change: setting for setting in SETTINGS}
    rows = []
    for name, method in METHODS.items():
        if method.is_tuned and name in set(fits.method):
            options = [tuned_options(name, examples[change]) for change in VARIANCE_CHANGES]
            cells = [", ".join(f"`{k}={v!r}`" for k, v in each.items()) for each in options]
            rows.append([method.label, *cells])
    header = ["Method", *(f"Variance change {change}" for change in VARIANCE_CHANGES)]
    note = "Chosen for the lowest mean RMSE on separate data by `python -m benchmarks.study tune`."
    return ["## Options of the per-place methods", note, _table(header, rows)] if rows else []
