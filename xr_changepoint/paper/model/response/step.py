"""The paper's response."""

from xr_changepoint.paper.model.response.base import Response, Term


class Step(Response):
    """A shift from the onset on, and a trend that counts the affected steps: 1, 2, ..."""

    name = "step"
    continuous = False
    has_trend = True
    max_spread = 1 / 3

    def curves(self, *shape: float) -> list[list[Term]]:
        return [[Term(0.0, 1.0)], [Term(0.0, 0.5, 1.0)]]
