"""Objects that are costly to build and so stay on the workers between calls.

A worker's memory is only a cache. The driver keeps every recipe, and resends any that a worker lacks.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

from ndnn_tf.cluster.workers import Workers

# From what all residents share, a recipe builds a function whose answer depends on its request alone.
Recipe = Callable[[Any], Callable[[Any], Any]]


@dataclass
class _Home:
    """What one run keeps in one process."""

    shared: Any
    generation: int
    residents: dict[int, Callable[[Any], Any]]


_HOMES: dict[str, _Home] = {}


@dataclass(frozen=True)
class _Batch:
    """`shared` and `recipes` are left out when the worker should have them already."""

    run: str
    generation: int
    shared: Callable[[], Any] | None
    recipes: Mapping[int, Recipe]
    requests: Mapping[int, Any]


def _answer(batch: _Batch) -> dict[int, Any]:
    """The answers of those residents that are here or can be built."""
    if batch.run not in _HOMES:
        if batch.shared is None:
            return {}
        _HOMES[batch.run] = _Home(batch.shared(), batch.generation, {})
    home = _HOMES[batch.run]
    if home.generation != batch.generation:
        home.generation, home.residents = batch.generation, {}
    for name, recipe in batch.recipes.items():
        if name not in home.residents:
            home.residents[name] = recipe(home.shared)
    return {
        name: home.residents[name](request)
        for name, request in batch.requests.items()
        if name in home.residents
    }


def _forget(run: str) -> None:
    _HOMES.pop(run, None)


class Residents:
    """Each call sends one batch to each worker, so Dask's cost does not grow with the number of residents."""

    def __init__(self, workers: Workers) -> None:
        self.workers, self.run, self.generation = workers, "", 0
        self.original: Any = None

    def share(self, shared: Any) -> None:
        """Set what every recipe is given. The same object is not sent twice."""
        if shared is not self.original:
            self.close()
            self.original, self.shared, self.run = shared, self.workers.pack(shared), uuid4().hex
            self.informed: set[int] = set()

    def close(self) -> None:
        if self.run:
            self.workers.tell_all(_forget, self.run)

    def replace(self, recipes: Mapping[int, Recipe], costs: Mapping[int, float]) -> None:
        """New residents in place of the old, spread so that the workers have about equal `costs`."""
        self.recipes, self.generation = recipes, self.generation + 1
        self.built: set[int] = set()
        self.places: dict[int, int] = {}
        loads = [0.0] * self.workers.count
        for name in sorted(recipes, key=lambda name: -costs[name]):
            self.places[name] = place = loads.index(min(loads))
            loads[place] += costs[name]

    def call(self, requests: Mapping[int, Any]) -> dict[int, Any]:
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
        recipes = {name: self.recipes[name] for name in requests if name not in self.built}
        return _Batch(
            self.run, self.generation, None if place in self.informed else self.shared, recipes, requests
        )
