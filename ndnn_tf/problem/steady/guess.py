"""The word that asks for a steady start, and the first guess that may go with it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.laws import Law
from ndnn_tf.messages import shown
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.boundaries import End
from ndnn_tf.problem.reading import spelt
from ndnn_tf.problem.segments import values_at

STEADY = "steady"
_SLOW = 0.1  # Of the fastest wave. A gas at rest could have any heat, so a guess must flow.
_THIN = 1e-3  # Of the largest mass in a guess.
_TRIED = (1.0, 0.3, 0.01, 100.0)


def asks_steady(data: Any, law: Law) -> bool:
    if isinstance(data, str):
        return data.strip().lower() == STEADY
    for key in _keys(data, law):
        if not isinstance(data[key], bool | np.bool_):
            raise ProblemError(f"steady must be true or false, but is {shown(data[key])}.")
        return bool(data[key])
    return False


def _keys(data: Any, law: Law) -> list[Any]:
    named = isinstance(data, Mapping) and STEADY not in law.variables
    return [key for key in data if str(key).lower() == STEADY] if named else []


def has_guess(data: Any, law: Law) -> bool:
    return _without_word(data, law) != {}


def _without_word(data: Any, law: Law) -> Any:
    if keys := _keys(data, law):
        return {key: data[key] for key in data if key not in keys}
    return {} if asks_steady(data, law) else data.tolist() if isinstance(data, np.ndarray) else data


def plain_data(data: Any, law: Law, x: float, steady: bool) -> Any:
    """Initial data without the word. For a `steady` start, what they leave out is filled in as it is at x."""
    rest = _without_word(data, law)
    if not (steady and isinstance(rest, Mapping)):
        return rest
    if len(given := spelt(rest, law)) >= law.size:
        return given
    state = _plain_state(law.at(x))
    usual = dict(zip(law.variables, state.tolist(), strict=True))
    usual |= dict(zip(law.primitives, law.to_primitive(state).tolist(), strict=True))
    for names in (law.primitives, law.variables, *law.other_names):
        if given.keys() <= set(names) and set(names) <= given.keys() | usual.keys():
            return {name: given.get(name, usual.get(name)) for name in names}
    return given


def _plain_state(law: Law) -> Array:
    for size in _TRIED:
        primitive = np.full(law.size, size)
        if law.size > 1 and (law.can_dry or law.mirror is not None):
            primitive[1] = 0
        if law.admissible(state := law.to_conserved(primitive)):
            return moving(law, state[None])[0]
    raise ProblemError(
        f"a steady start of this law needs a first guess: give {', '.join(law.primitives)} too."
    )


def moving(law: Law, states: Array) -> Array:
    """The states of a guess. A fluid has some mass everywhere, and flows."""
    if not law.can_dry:
        return states
    heaviest = states[states[:, 0].argmax()] if states[:, 0].any() else np.eye(law.size)[0]
    states = np.where(states[:, :1] > _THIN * heaviest[0], states, heaviest)
    slow = _SLOW * states[:, 0] * np.abs(law.speeds(states)).max(axis=1)
    states[:, 1] = np.where(states[:, 1], states[:, 1], slow)
    return states


def with_end_values(law: Law, states: Array, ends: Sequence[End]) -> Array:
    """The states of a guess that no user gave, with the largest value of each variable that the ends give."""
    largest: dict[str, float] = {}
    for end in (end.boundary for end in ends if end.boundary.kind in ("given", "partial")):
        row = values_at(end.segments, np.zeros(1))[0]
        for name, value in zip(
            end.names or law.primitives, row if end.names else law.to_primitive(row), strict=True
        ):
            largest[name] = max(largest.get(name, 0.0), value, key=abs)
    if law.can_dry:  # A velocity that suits one depth could be supercritical at another.
        largest[law.primitives[1]] = 0.0
    found = law.to_primitive(states)
    for column, name in enumerate(law.primitives):
        if largest.get(name) or (law.can_dry and column == 1):
            found[:, column] = largest[name]
    found = law.to_conserved(found)
    return found if law.admissible(found).all() else states
