"""The table of a result's variables, and Datasets made from it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

FORMAT_VERSION = 4

#: Stand for the input's own time dimension, and for all its dimensions of space.
TIME, PLACE = "<time>", "<place>"
_MAP, _SERIES, _DRAWS = (PLACE,), (TIME, PLACE), ("joint_draw", PLACE)
#: The coordinate that holds every fact of a fit. A join keeps only the first fit's attributes.
SETTINGS = "fit_settings"
#: Its own dimension, of length one, keeps it off the maps, which could otherwise not be merged.
SETTINGS_DIM = "settings_text"
#: What is reported of the effect's curve, at a place or over a region.
MEASURES = ("peak", "e_folding", "integrated_effect")
#: A fit's position along the further dimensions.
Index = tuple[int, ...]


@dataclass(frozen=True)
class Variable:
    """One row of the table."""

    long_name: str
    #: After any further dimensions, such as members.
    dims: tuple[str, ...] = ()
    #: A kind of unit from `units`; "given" leaves the variable's attributes as they are.
    units: str = "1"
    #: Whether its value has three rows, of which the last two become ``_lower`` and ``_upper``.
    interval: bool = False


def has_sign(estimate: Any) -> Any:
    """Whether the interval of a (3, ...) estimate excludes zero."""
    return (estimate[1] > 0) | (estimate[2] < 0)


def with_ends(name: str) -> tuple[str, str, str]:
    """The names of an estimate and of the two ends of its interval."""
    return name, f"{name}_lower", f"{name}_upper"


_V = Variable
_ROWS = {
    # Whether there is a change.
    "p_any_change": _V("probability of a change anywhere"),
    "log_bayes_factor": _V("log of the odds that the data give a change over none"),
    "placebo_rank": _V("rank of the evidence among that of the record's other dates"),
    "placebo_dates": _V("number of other dates that the evidence is ranked among"),
    "p_change": _V("probability of a change", _MAP),
    "significant": _V("1 where the sign of the effect is known", _MAP),
    "delta_bic": _V("fall in BIC from allowing the best change", _MAP),
    # When.
    "onset": _V("time of the first affected step", _MAP, "given", True),
    "tau": _V("number of steps before the first affected one", _MAP, "1", True),
    "p_onset": _V("probability that this step is the first affected one", _SERIES),
    "peak_date": _V("time of the peak", _MAP, "given"),
    "recovery_date": _V("time of recovery", _MAP, "given"),
    "e_folding": _V("steps from the peak until 1/e of it is left", _MAP, "1", True),
    "front_speed_lat": _V("speed of the front in latitude", (), "speed", True),
    "front_speed_lon": _V("speed of the front in longitude", (), "speed", True),
    # How much.
    "effect": _V("the data less what they would be without the event", _SERIES, "effect", True),
    "peak": _V("the effect at its largest in size", _MAP, "effect", True),
    "integrated_effect": _V("the effect summed over the steps of the record", _MAP, "sum", True),
    # The data, and the joint draws of the effect.
    "observed": _V("the data", _SERIES, "data"),
    "background": _V("what was expected without any event", _SERIES, "data"),
    "n_observed": _V("number of values that were fitted", _MAP),
    "regressors": _V("series with a free coefficient at each place", ("regressor", TIME)),
    "effect_patterns": _V("patterns of the joint draws of the effect", ("effect_pattern", PLACE)),
    "effect_weights": _V(
        "weight of each pattern in each joint draw of the effect",
        ("effect_draw", "effect_pattern", "effect_knot"),
        "effect",
    ),
    "effect_knots": _V("steps at which the weights are given", ("effect_knot",)),
    # Only when used.
    "effect_of_all_events": _V("sum of the effects of the listed events", _SERIES, "effect"),
    "p_origin": _V("probability that the change began at this place", _MAP),
    "control_noise": _V("records of the control's noise", ("control_window", *_SERIES), "size"),
    "covariate_effect": _V("change for a unit of the driver", ("covariate", PLACE), "given", True),
    "covariate_effect_units": _V("units of each covariate's effect", ("covariate",)),
    "lag_weight": _V(
        "share of a covariate's effect that comes at this lag",
        ("covariate", "covariate_lag"),
        interval=True,
    ),
    # Only the paper's model, and the first two for a scan.
    "mean_shift": _V("size of the change, given that there is one", _MAP, "size", True),
    "slope": _V("trend of the change, given that there is one", _MAP, "trend", True),
    "shift_draws": _V("joint draws of the size of the change", _DRAWS, "size"),
    "slope_draws": _V("joint draws of the trend of the change", _DRAWS, "trend"),
    "whitened": _V("residuals whitened by the fitted noise", _SERIES),
    "parameters": _V("posterior summary of each scalar parameter", ("parameter", "statistic")),
    "parameter_draws": _V("joint draws of the scalar parameters", ("parameter", "chain", "draw")),
    "dic": _V("deviance information criterion"),
    # Only regional means, whose places are the regions.
    "n_places": _V("number of fitted places", _MAP),
    "mean_effect": _V("mean effect over the period", _MAP, "effect", True),
    "mean_departure": _V("the data less their forecast, over the period", _MAP, "effect", True),
    "mean_effect_draws": _V("joint draws of the mean effect over the period", _DRAWS, "effect"),
    "peak_draws": _V("joint draws of the peak", _DRAWS, "effect"),
    "effect_draws": _V("joint draws of the effect", ("joint_draw", *_SERIES), "effect"),
    "changed_fraction": _V("fraction of the area that changes", _MAP, "1", True),
}
#: Every data variable by name. A new one is a row above, and its value in `build`.
VARIABLES = _ROWS | {
    f"{name}_{end}": replace(row, long_name=f"{row.long_name}: {end} 95% bound", interval=False)
    for name, row in _ROWS.items()
    if row.interval
    for end in ("lower", "upper")
}
#: Coordinates that say where and when each value is.
LAYOUT = {
    "cell_area": _V("share of the domain's area", _MAP),
    "cell_lat": _V("latitude of the place", _MAP, "degree"),
    "cell_lon": _V("longitude of the place", _MAP, "degree"),
    "cell_height": _V("height of the place, or minus its depth or the log of its pressure", _MAP),
    "step_number": _V("number of steps before this one", (TIME,)),
    "step_label": _V("the period that the step covers", (TIME,)),
    SETTINGS: _V("the facts and settings of the fit, as JSON"),
}


def as_dataset(values: Mapping[str, Any], time: Hashable, places: Any) -> xr.Dataset:
    """Arrays by the names of their variables; None is left out, and any other name labels an axis.

    Axes without labels are numbered, so that a join can pad the fits that have fewer.
    """
    variables: dict[str, Any] = {}
    for name, value in values.items():
        if (row := VARIABLES.get(name)) is None:
            variables[name] = name, value
        elif value is not None:
            dims = tuple(time if dim == TIME else dim for dim in row.dims)
            parts = zip(with_ends(name), value if row.interval else [value], strict=False)
            variables |= {end: (dims, part) for end, part in parts}
    found = xr.Dataset(variables, {PLACE: places})
    bare = [dim for dim in found.dims if dim != time and dim not in found.coords]
    return found.assign_coords({dim: np.arange(found.sizes[dim]) for dim in bare})


def described(rows: Mapping[str, tuple[Any, Any, str]], units: dict[str, str]) -> xr.Dataset:
    """Variables that are not in the table, from their dimensions, values and long names."""
    return xr.Dataset({k: (d, x, {"long_name": text, **units}) for k, (d, x, text) in rows.items()})


def stacked(parts: Mapping[Index, xr.Dataset], sizes: Mapping[Any, int]) -> xr.Dataset:
    """One Dataset from those at each index of new dimensions; what any lacks is missing."""
    rows = [parts.get(index, xr.Dataset()) for index in np.ndindex(*sizes.values())]
    for dim, size in reversed(list(sizes.items())):
        rows = [
            xr.concat(rows[first : first + size], dim, "all", "minimal", "override", join="outer")
            for first in range(0, len(rows), size)
        ]
    return rows[0]
