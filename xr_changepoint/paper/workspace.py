"""What the tasks of one problem share within a process."""

import threading
from functools import lru_cache
from typing import Any

from xr_changepoint.paper.model import Model
from xr_changepoint.paper.moves.move import Aids, Tuning
from xr_changepoint.paper.problem import Problem

#: How many chains' preparations are kept from one task to the next.
_MOST_CHAINS = 8


class Workspace:
    """All that is costly to derive from a problem."""

    def __init__(self, problem: Problem) -> None:
        self.model, self._lock = Model(problem), threading.Lock()
        self._prepared: dict[bytes, dict[Any, Any]] = {}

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


#: Each task brings a copy of its problem, so a process remembers the last few.
workspace_of = lru_cache(4)(Workspace)


def _key(tuning: Tuning) -> bytes:
    parts = tuning.reference.effects, tuning.reference.noise, tuning.noise_centre
    return b"".join(part.tobytes() for part in parts)
