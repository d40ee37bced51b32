"""The units in which a problem is stated, and the date and time at which it starts."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.laws import Law
from ndnn_tf.messages import shown, within
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.unit_names import Quantity, one, registry, spelt

DAY = 86400  # In seconds.

_AXES = {"x": "[length]", "t": "[time]"}
_SI = {"x": "m", "t": "s"}
_GRAVITY = 9.81  # The built-in laws' default, in m/s².
_DIGITS = 15  # Of a factor: pint's has round-off in the rest, which would move a table's last row.


class Undeclared(ProblemError):
    """Data need units or a start that the problem has not declared."""


@dataclass(frozen=True)
class Units:
    """The unit of each of some `names`, as written, and the moment at which t = 0."""

    names: Mapping[str, str] = field(default_factory=dict)
    start: dt.datetime | None = None

    @staticmethod
    def of(units: Any, start: Any) -> "Units":
        if not isinstance(units, Mapping | None):
            raise ProblemError(f'units must map names to units, as in x = "km", but is {shown(units)}.')
        names = {}
        for key, unit in (units or {}).items():
            with within(f"units: {key}"):
                if not (isinstance(key, str) and isinstance(unit, str)):
                    raise ProblemError(f'expected a unit in quotes, such as "m^3/s", got {shown(unit)}.')
                name = key.lower() if key.lower() in _AXES and key.lower() not in (units or {}) else key
                kind = one(unit).dimensionality
                if name in _AXES and kind != one(_SI[name]).dimensionality:
                    raise ProblemError(f"{unit!r} is no {_AXES[name][1:-1]}; give one such as {_SI[name]!r}.")
            names[name] = unit.strip()
        return Units(names, None if start is None else _moment(start))

    def describe(self) -> dict[str, Any]:
        """The arguments of `of` that are set, as JSON data."""
        start = {"start": self.start.isoformat()} if self.start else {}
        return ({"units": dict(self.names)} if self.names else {}) | start

    @cached_property
    def seconds(self) -> float:
        """In one unit of t."""
        return _factor(one(self.names["t"]), one("s")) if "t" in self.names else 1.0

    def require_start(self, moment: object) -> dt.datetime:
        if self.start is None:
            raise Undeclared(
                f"{moment} is a date or a clock time. Say when t = 0 is, as with start = 2026-05-04T06:00:00 "
                "in [domain]."
            )
        return self.start

    def time_of(self, moment: dt.date | dt.time | np.datetime64) -> float:
        """The t of a date and time, or of a clock time within a day after the start.

        One without a time zone is on the start's clock.
        """
        start = self.require_start(moment)
        if isinstance(moment, dt.time):
            return self.time_of(dt.datetime.combine(start.date(), moment)) % (DAY / self.seconds)
        moment = _moment(moment)
        if start.tzinfo:  # Within one zone, Python would not count the hour that summer time skips.
            moment = moment.replace(tzinfo=moment.tzinfo or start.tzinfo).astimezone(dt.UTC)
        elif moment.tzinfo:
            raise ProblemError(
                f"{moment} has a time zone, but start has none. Give it one, as in "
                f"start = {start.replace(tzinfo=moment.tzinfo).isoformat()}."
            )
        return (moment - start).total_seconds() / self.seconds

    def moment_of(self, t: float) -> dt.datetime:
        return self.require_start(t) + dt.timedelta(seconds=round(t * self.seconds, 3))

    def with_fluxes(self, variables: Sequence[str]) -> "Units":
        """With the units that follow for velocity, and for each variable's flux and cumulative flux."""
        if not {"x", "t"} <= self.names.keys():
            return self
        length, time = one(self.names["x"]), one(self.names["t"])
        found = {"velocity": length / time}
        for name in (name for name in variables if name in self.names):
            amount, suffix = one(self.names[name]) * length, f"_{name}" * (len(variables) > 1)
            found |= {f"flux{suffix}": amount / time, f"cumulative{suffix}": amount}
        return Units({**self.names, **{name: spelt(unit) for name, unit in found.items()}}, self.start)

    def converted(self, values: Array, unit: str, names: Sequence[str]) -> Array:
        """Values in `unit`, in that of the first of `names` to have one, or else in that of their kind."""
        if not unit or unit == next((self.names[name] for name in names if name in self.names), None):
            return values
        faults = []
        for spelling in (unit, unit.lower())[: 1 + unit.isupper()]:  # A header may be all in capitals.
            try:
                given, wanted = one(spelling), self._wanted(spelling, names)
            except ProblemError as error:
                faults.append(error)
                continue
            if registry().Quantity(0.0, given.units).to(wanted.units).magnitude:  # As between temperatures.
                return np.asarray(registry().Quantity(values, given.units).to(wanted.units).magnitude)
            return values * _factor(given, wanted)
        raise type(faults[-1])(f"{names[-1]} ({unit}): {faults[-1]}")

    def _wanted(self, unit: str, names: Sequence[str]) -> Quantity:
        given = one(unit)
        alike = {
            k: one(own) for k, own in self.names.items() if one(own).dimensionality == given.dimensionality
        }
        for name in names:
            if name in self.names and name not in alike:
                raise ProblemError(f"it cannot be converted to {self.names[name]}, the unit of {name}.")
            for key in (name, *(key for key in alike if key.lower() == name.lower())):
                if key in alike:
                    return alike[key]
        options, coherent = [*alike.values()], self._coherent(given)
        declared = {kind for axis, kind in _AXES.items() if axis in self.names}
        follows = bool(self.names) and set(given.dimensionality) <= declared
        if follows or (not options and _same(given, coherent)):
            options.append(coherent)
        # Beside a density in veh/km and x in m, a flow need not be in the unit that x and t make.
        in_doubt = not alike and given.dimensionality and any(map(self._stands_apart, self.names))
        if options and not in_doubt and all(_same(option, options[0]) for option in options):
            return options[0]
        name = names[0] if names[0].isascii() and names[0].isidentifier() else f'"{names[0]}"'
        raise Undeclared(
            f"the problem does not say in which unit it has {names[0]}. Declare that in [units]: "
            f'{name} = "{unit}" takes the numbers as they stand, and another unit converts them.'
        )

    def _coherent(self, given: Quantity) -> Quantity:
        """The unit of this kind that is made of those of x and t, and otherwise of SI's."""
        unit = registry().Quantity(1.0, registry().Quantity(1.0, given.units).to_base_units().units)
        for axis, kind in _AXES.items():
            if axis in self.names:
                unit = unit * (one(self.names[axis]) / one(_SI[axis])) ** given.dimensionality.get(kind, 0)
        return unit

    def require_suit(self, law: Law) -> None:
        """Refuse units that a law with gravity would mix up: its formulas convert none."""
        if not self.names or "g" not in law.coefficients:
            return
        g = _GRAVITY * _factor(one("m/s^2"), self._coherent(one("m/s^2")))
        if (
            law.coefficients["g"].is_number
            and law.constant("g") == _GRAVITY
            and not math.isclose(g, _GRAVITY)
        ):
            raise ProblemError(
                f"g = {_GRAVITY} is in m/s², but x or t is in another unit. Give the law g = {g:.6g}, and "
                "its other coefficients in your units too. Manning's n has the unit of t / x^(1/3)."
            )
        for name in filter(self._stands_apart, self.names.keys() & law.quantities.keys()):
            raise ProblemError(
                f"units: the law has {name} in {spelt(self._coherent(one(self.names[name])))}, as follows "
                f"from x and t, and not in {self.names[name]}. Declare that; columns are converted to it."
            )

    def _stands_apart(self, name: str) -> bool:
        """Whether its unit is one of length and time, but not that which those of x and t make."""
        given = one(self.names[name])
        kinds = set(given.dimensionality)
        return bool(kinds) and kinds <= set(_AXES.values()) and not _same(given, self._coherent(given))


def _factor(given: Quantity, wanted: Quantity) -> float:
    return float(f"{given.to(wanted.units).magnitude / wanted.magnitude:.{_DIGITS}g}")


def _same(first: Quantity, second: Quantity) -> bool:
    return math.isclose(_factor(first, second), 1)


def _moment(given: Any) -> dt.datetime:
    if isinstance(given, dt.datetime):
        return given
    with suppress(ValueError):
        if isinstance(given, dt.date | str | np.datetime64):
            return dt.datetime.fromisoformat(str(given).strip())
    raise ProblemError(f"expected a date and time, such as start = 2026-05-04T06:00:00, got {shown(given)}.")
