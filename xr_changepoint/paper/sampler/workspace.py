"""What the tasks of one problem share within a process."""

import threading
from typing import Any

from xr_changepoint.paper.model.model import Model
from xr_changepoint.paper.model.problem import Problem
from xr_changepoint.paper.sampler.move import Aids, Tuning

#: How many chains' preparations are kept from one task to the next.
_MOST_CHAINS = 8


class Workspace:
    """A problem and all that is costly to derive from it. Only the problem is ever pickled."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._lock = problem, threading.RLock()
        self._model: Model | None = None
        self._prepared: dict[bytes, dict[Any, Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspace, (self.problem,)

    @property
    def model(self) -> Model:
        with self._lock:
            self._model = self._model or Model(self.problem)
            return self._model

    def aids(self, tuning: Tuning) -> Aids:
        """A chain's tuning, with what its moves have prepared before."""
        with self._lock:
            found = self._prepared.pop(_key(tuning), {})
            recent = list(self._prepared.items())[1 - _MOST_CHAINS :]
            self._prepared = {**dict(recent), _key(tuning): found}
            return Aids(self.model, tuning, found)

    def discard(self, tuning: Tuning) -> None:
        """Release what was prepared, before the tuning changes."""
        with self._lock:
            self._prepared.pop(_key(tuning), None)


def _key(tuning: Tuning) -> bytes:
    parts = tuning.reference.effects, tuning.reference.noise, tuning.noise_centre
    return b"".join(part.tobytes() for part in parts)
