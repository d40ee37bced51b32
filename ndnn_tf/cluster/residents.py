"""Objects that are costly to build and so stay on the workers between calls.

A worker's memory is only a cache. The driver keeps every builder, and resends any that a worker lacks.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

from ndnn_tf.cluster.workers import Workers

# From what all residents share, a builder builds a function whose answer depends on its request alone.
Builder = Callable[[Any], Callable[[Any], Any]]


@dataclass
class _Home:
    """The objects that one run has cached in one worker process."""

    shared: Any
    generation: int
    residents: dict[int, Callable[[Any], Any]]


_HOMES: dict[str, _Home] = {}


@dataclass(frozen=True)
class _Batch:
    """One message to a worker. `shared` and `builders` are left out if it should have them already."""

    run: str
    generation: int
    shared: Callable[[], Any] | None
    builders: Mapping[int, Builder]
    requests: Mapping[int, Any]


def _answer(batch: _Batch) -> dict[int, Any]:
    """The result of each request by key, for the residents that this worker has or can build."""
    if batch.run not in _HOMES:
        if batch.shared is None:
            return {}
        _HOMES[batch.run] = _Home(batch.shared(), batch.generation, {})
    home = _HOMES[batch.run]
    if home.generation != batch.generation:
        home.generation, home.residents = batch.generation, {}
    for name, builder in batch.builders.items():
        if name not in home.residents:
            home.residents[name] = builder(home.shared)
    return {
        name: home.residents[name](request)
        for name, request in batch.requests.items()
        if name in home.residents
    }


def _forget(run: str) -> None:
    _HOMES.pop(run, None)


class Residents:
    """Functions, by integer key, that are built once on a worker and then called many times.

    Each call sends one message to each worker, so Dask's overhead does not grow with their number.
    """

    def __init__(self, workers: Workers) -> None:
        self.workers, self.run, self.generation = workers, "", 0
        self.original: Any = None

    def share(self, shared: Any) -> None:
        """Set what every builder is given. The same object is not sent twice."""
        if shared is not self.original:
            self.close()
            self.original, self.shared, self.run = shared, self.workers.pack(shared), uuid4().hex
            self.informed: set[int] = set()

    def close(self) -> None:
        if self.run:
            self.workers.tell_all(_forget, self.run)

    def replace(self, builders: Mapping[int, Builder], costs: Mapping[int, float]) -> None:
        """New residents in place of the old, spread so that the workers have about equal `costs`."""
        self.builders, self.generation = builders, self.generation + 1
        self.built: set[int] = set()
        self.places: dict[int, int] = {}
        loads = [0.0] * self.workers.count
        for name in sorted(builders, key=lambda name: -costs[name]):
            self.places[name] = place = loads.index(min(loads))
            loads[place] += costs[name]

    def call(self, requests: Mapping[int, Any]) -> dict[int, Any]:
        """The result of each resident on its request, by key. One that a worker has lost is built again."""
        answers: dict[int, Any] = {}
        while waiting := [name for name in requests if name not in answers]:
            places = sorted({self.places[name] for name in waiting})
            groups = [{name: requests[name] for name in waiting if self.places[name] == p} for p in places]
            batches = [self._batch(place, group) for place, group in zip(places, groups, strict=True)]
            for place, group, result in zip(
                places, groups, self.workers.run(_answer, batches, places), strict=True
            ):
                if isinstance(result, Exception):
                    raise result
                answers |= result
                self.built = self.built.difference(group).union(result)
                (self.informed.add if len(result) == len(group) else self.informed.discard)(place)
        return {name: answers[name] for name in requests}

    def _batch(self, place: int, requests: Mapping[int, Any]) -> _Batch:
        builders = {name: self.builders[name] for name in requests if name not in self.built}
        return _Batch(
            self.run, self.generation, None if place in self.informed else self.shared, builders, requests
        )
