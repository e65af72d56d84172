"""Results with an effect built from made-up draws, and ways to read a figure."""

import numpy as np
from matplotlib.text import Text

from tests.results import made_up
from tests.results.made_up import FIRST, N_STEPS
from xr_changepoint.effect.curves import Curves
from xr_changepoint.effect.life import life_of
from xr_changepoint.labels import read_field
from xr_changepoint.results import build_result
from xr_changepoint.results.effects import Effect
from xr_changepoint.series.sphere import Places

#: A background that no curve of the effect should show.
SAW = 3.0 * (np.arange(N_STEPS) % 2)


def texts(figure, drawn=True):
    """What a figure says; its ticks are only there once it is `drawn`, which is slow."""
    if drawn:
        figure.draw_without_rendering()
    return [text.get_text() for text in figure.findobj(Text) if text.get_visible()]


def with_gid(ax, gid):
    return [child for child in ax.get_children() if child.get_gid() == gid]


def with_effect(data=None, *, chance=1.0, problems=(), size=1.0, event=FIRST):
    """A pulse that is significant north of 20°S, on a saw-toothed background without noise."""
    data = made_up.grid() if data is None else data
    space, rng = read_field(data).space, np.random.default_rng(0)
    posterior = made_up.make_posterior(space.lat, space.lon, response="pulse", kept=40, draws=20)
    mean = posterior.signal * size * (chance > 0.95)
    noise = rng.normal(0, 0.1, (40, 1, 1)) + rng.normal(0, 0.05, (40, len(mean), 1))
    draws = (mean + noise - noise.mean(axis=0))[..., FIRST:]
    curves = Curves(None, draws, np.arange(FIRST, N_STEPS), N_STEPS)
    posterior.signal, posterior.fitted = curves.mean, curves.mean + SAW
    posterior.problems += problems
    posterior.attrs |= {"effect_model": "free", "dates_model": "free"}
    posterior.covariate_effects = rng.normal(0, 1, (40, 2, len(mean)))
    found = chance > 0.95
    lags = (
        np.array([[0.5, 0.3, 0.2], [1, np.nan, np.nan]]) + np.array([0, -0.1, 0.1])[:, None, None]
    )
    effect = Effect(
        Places(space.lat, space.lon, space.area),
        np.ones(len(mean)),
        curves,
        life_of(curves, 0.25),
        (space.lat > -20) & found,
        found,
        {"p_any_change": chance},
        lag_weights=lags,
    )
    filled = read_field(data).restore(posterior.fitted.T, leading=("time",))
    return build_result(
        read_field(filled.assign_attrs(data.attrs)),
        {(): (posterior, np.ones(len(mean), bool))},
        covariate_names=["enso", "sun"],
        covariate_units=["", ""],
        attrs={"event_step": event, "steps_per_year": 12.0},
        effects={(): effect},
    )
