"""Tasks on a `dask.distributed` cluster: data go out once, and chains stay on their workers."""

import itertools
import pickle
import weakref
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from xr_changepoint._types import Array
from xr_changepoint.execution.workers import perform, take_apart
from xr_changepoint.paper.model.problem import Problem
from xr_changepoint.paper.sampler.chain import Body, Chain
from xr_changepoint.paper.sampler.workspace import Workspace

#: The data go in pieces well below the size at which dask warns of a large graph.
_PIECE_BYTES = 2**22


class Cluster:
    """Everything is the result of a task, never scattered, so dask can rebuild what it loses.

    A worker holds a model as part of such a result, and so drops it when the fit lets go.
    """

    def __init__(self, client: Any) -> None:
        self._client, self._turns = client, itertools.count()
        #: Each array of data by its id. It is held too, so that its id is not used again.
        self._values: dict[int, tuple[Array, Any]] = {}
        self._workspaces: Any = weakref.WeakKeyDictionary()
        #: By a body's key, the worker that its chain has been running on.
        self._homes: dict[str, str] = {}

    def run(self, tasks: list[Callable[[], Any]]) -> list[Any]:
        """The tasks' results, in which each chain's body is a future."""
        client = self._client
        threads = client.nthreads()
        slots = sorted((i, worker) for worker, count in threads.items() for i in range(count))
        running = []
        for task in tasks:
            function, given = take_apart(task)
            homes = [self._homes.pop(a.key, None) for a in given if hasattr(a, "key")]
            home = next((worker for worker in homes if worker in threads), None)
            if home is None and slots:
                home = slots[next(self._turns) % len(slots)][1]
            arguments = [self._workspace(a, home) if isinstance(a, Workspace) else a for a in given]
            whole = self._submit(home, perform, function, *arguments)
            running.append((home, whole, self._submit(home, _without_bodies, whole)))
        results = client.gather([light for _, _, light in running])
        for (home, whole, _), result in zip(running, results, strict=True):
            for i, chain in enumerate(result if _are_chains(result) else []):
                chain.body = self._submit(home, _body, whole, i)
                if home and len(result) == 1:  # Chains that start together spread out.
                    self._homes[chain.body.key] = home
        return results

    def map(self, tasks: list[Callable[[], Any]], done: Callable[[], None]) -> list[Any]:
        """The results of tasks that any worker may run, each fetched and dropped as it ends."""
        from distributed import as_completed

        waiting, running = enumerate(tasks), as_completed(loop=self._client.loop)
        results: dict[int, Any] = {}
        numbers: dict[str, int] = {}

        def send(count: int) -> None:
            for number, task in itertools.islice(waiting, count):
                whole = pickle.dumps(task, pickle.HIGHEST_PROTOCOL)
                first, *rest = (
                    whole[at : at + _PIECE_BYTES] for at in range(0, len(whole), _PIECE_BYTES)
                )
                sent = [self._submit(None, bytes, piece) for piece in rest]
                future = self._submit(None, _perform_pickled, first, *sent)
                numbers[future.key] = number
                running.add(future)

        while len(results) < len(tasks):
            # Enough to keep the workers busy and to make an adaptive cluster grow, and no more.
            wanted = 2 * max(sum(self._client.nthreads().values()), 1)
            send(max(wanted - (len(numbers) - len(results)), 0))
            future = next(running)
            results[numbers[future.key]] = future.result()
            done()
        return [results[number] for number in range(len(tasks))]

    def fetch(self, bodies: list[Any]) -> list[Any]:
        return self._client.gather(bodies)

    def release(self) -> None:
        self._values.clear()
        self._workspaces.clear()

    def _submit(self, home: str | None, function: Callable[..., Any], *arguments: Any) -> Any:
        where = {"workers": [home], "allow_other_workers": True} if home else {}
        return self._client.submit(function, *arguments, pure=False, **where)

    def _workspace(self, workspace: Workspace, home: str | None) -> Any:
        """Each worker has one of its own: dask drops mere copies while they are not in use."""
        by_home = self._workspaces.setdefault(workspace, {})
        if home not in by_home:
            values = workspace.problem.values
            if id(values) not in self._values:
                pieces = np.array_split(values, 1 + values.nbytes // _PIECE_BYTES)
                sent = [self._submit(None, np.asarray, piece) for piece in pieces]
                self._values[id(values)] = values, self._submit(None, np.concatenate, sent)
            rest, sent = replace(workspace.problem, values=np.zeros(0)), self._values[id(values)][1]
            by_home[home] = self._submit(home, _assemble, rest, sent)
        return by_home[home]


def _perform_pickled(*pieces: bytes) -> Any:
    return perform(pickle.loads(b"".join(pieces)))


def _assemble(problem: Problem, values: Array) -> Workspace:
    return Workspace(replace(problem, values=values))


def _are_chains(result: Any) -> bool:
    return isinstance(result, list) and all(isinstance(item, Chain) for item in result)


def _without_bodies(result: Any) -> Any:
    return [replace(chain, body=None) for chain in result] if _are_chains(result) else result


def _body(chains: list[Chain], index: int) -> Body:
    return chains[index].body
