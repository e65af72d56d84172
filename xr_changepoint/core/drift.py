"""How the background may move without any event: a line, bends, a wake and a changing cycle."""

import numpy as np

from xr_changepoint._types import Array

#: Warming changes pace over decades. Waves shorter than twice this are damped, and a record
#: shorter than this has less room to bend.
BEND_YEARS = 16.0
_MOST_WAVES = 24
#: The times in which an event from before the record may be decaying, in years.
WAKE_YEARS = (0.5, 1.5)


def drift_columns(seen: Array, steps_per_year: float) -> dict[str, Array]:
    """For each kind of drift, (M, k) columns that make one of about unit size from normal weights.

    The bends are an integrated random walk, as in a smoothing spline, with the longest first.
    """
    steps, year = np.arange(len(seen))[:, None], max(steps_per_year, 1.5)
    spans = len(seen) / (BEND_YEARS * steps_per_year)
    elapsed = (steps + 0.5) / len(seen)
    line = 2 * elapsed - 1
    waves = np.arange(2, int(np.clip(2 * spans + 2, 4, _MOST_WAVES)))
    sizes = (2 / waves) ** 2 / np.hypot(1, waves / max(spans, 1))
    bends = np.hstack([line**2, line**3 / 2, np.cos(np.pi * elapsed * waves) * sizes])
    harmonics = np.arange(1, 3)
    harmonics = harmonics[2 * harmonics <= steps_per_year]
    turns = np.exp(2j * np.pi * steps * harmonics / steps_per_year) / harmonics
    growth = np.hstack([line, bends[:, 2 : 2 + min(int(spans / 2), 2)] / 2]) * min(spans, 1) ** 1.5
    cycle = np.hstack([turns.real, turns.imag])[:, None] * growth[..., None]
    return {
        "cycle": cycle.reshape(len(seen), -1),
        "line": line,
        "bend": bends * min(spans, 1) ** 1.5,
        "wake": np.exp(-np.maximum(steps - seen.argmax(), 0) / (year * np.array(WAKE_YEARS))),
    }
