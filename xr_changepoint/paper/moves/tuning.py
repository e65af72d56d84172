"""What the moves lean on."""

from dataclasses import dataclass

from xr_changepoint._types import Array


@dataclass
class Tuning:
    """What warm-up learns. It is constant afterwards: no move adapts while draws are kept."""

    #: The noise parameters are about ``noise_centre + noise_factor @ N(0, I)``.
    noise_centre: Array
    noise_factor: Array
    #: Proposal probability of each start.
    hint: Array
    #: The places, those whose log lags the data pin down best first.
    order: Array
    #: Mean number of tries of each move in an iteration.
    effort: dict[str, float]
    step_size: float = 0.3
