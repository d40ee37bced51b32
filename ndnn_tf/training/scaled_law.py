"""A law in scaled units, on vectors and matrices whose entries are tensors over a batch of points.

TensorFlow is several times slower at broadcasting over a short axis than at the same arithmetic entry by
entry. So NumPy arrays of objects hold the entries. A scalar that multiplies one is an array of length 1.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ndnn_tf.backend import tf
from ndnn_tf.laws import Law
from ndnn_tf.laws.form import Form, form_of
from ndnn_tf.numerics.arrays import Tensor
from ndnn_tf.waves.setting import Setting

Entries = NDArray[Any]

_GEOMETRY = 4  # The units begin with so many numbers for lengths, speeds and a ring.


def entries(tensors: Iterable[Tensor]) -> Entries:
    return np.fromiter(tensors, object)


def unstacked(tensor: Tensor, axis: int = 0) -> Entries:
    return entries(tf.unstack(tensor, axis=axis))


@dataclass(frozen=True)
class ScaledLaw:
    """`units` are tensors, so that new scales or numbers need no new trace."""

    law: Law
    units: Entries
    place: tuple[Tensor, ...] = ()
    spans: tuple[Tensor, ...] = ()

    @staticmethod
    def of_form(form: Form, units: Entries) -> "ScaledLaw":
        """Whichever law of this form has its numbers in `units`."""
        return ScaledLaw(form.with_inputs(list(units[_GEOMETRY + form.law.size :])), units)

    @staticmethod
    def units_of(setting: Setting) -> Tensor:
        scales, problem = setting.scales, setting.problem
        wraps = [problem.domain[0], float(problem.periodic)]
        return tf.constant(
            [scales.length, scales.speed, *wraps, *scales.state, *form_of(setting.law).numbers], tf.float64
        )

    @property
    def speed(self) -> Entries:
        return self.units[1:2]

    @property
    def state(self) -> Entries:
        return self.units[_GEOMETRY : _GEOMETRY + self.law.size]

    def placed(self, x: Entries, data: Entries) -> "ScaledLaw":
        """The law at the scaled place `x`. `data` hold t and the ends of the medium's smooth zone."""
        length, _, start, periodic = self.units[:_GEOMETRY]
        place, (t, low, high) = x[0] * length, data[:3]
        anchor = tf.minimum(tf.maximum(tf.stop_gradient(place), low), high)
        turns = periodic * length * tf.floor((anchor - start) / length)
        return replace(self, place=(place - turns, t, anchor - turns))

    def fixed(self, data: Entries) -> "ScaledLaw":
        """The law at the x and t in `data`."""
        return replace(self, place=(data[0], data[1]))

    def repeated(self, times: int) -> "ScaledLaw":
        """The law for so many batches of points: the last on the second branch, the rest on the first."""
        spans = [
            tf.concat([*[a] * (times - 1), b], axis=0)
            for a, b in zip(self.spans, self.spans[2:], strict=False)
        ]
        # The gradient of tf.tile transposes integers, at which oneDNN prints an error line.
        return replace(
            self, place=tuple(tf.concat([part] * times, axis=0) for part in self.place), spans=tuple(spans)
        )

    def on_branches(self, data: Entries) -> tuple["ScaledLaw", Entries]:
        """The law on the two branches whose spans end the `data`, if it has branches, and the other data."""
        if not self.law.has_branches:
            return self, data
        return replace(self, spans=tuple(data[-4:])), data[:-4]

    @property
    def second(self) -> "ScaledLaw":
        return replace(self, spans=self.spans[2:])

    def flux(self, state: Entries) -> Entries:
        return self._continued("flux", state, slope=True) * (1 / (self.state * self.speed))

    def carried(self, state: Entries) -> Entries:
        return self._continued("carried", state, slope=True)

    def forcing(self, state: Entries) -> Entries:
        return self._continued("forcing", state) * (self.units[:1] / (self.state * self.speed))

    def jacobian(self, state: Entries) -> Entries:
        return self._own_jacobian(state) * np.outer(1 / (self.state * self.speed), self.state)

    def flux_slope(self, state: Entries, slope: Entries) -> Entries:
        """The Jacobian times the state's `slope`."""
        return (self._own_jacobian(state) @ (slope * self.state)) * (1 / (self.state * self.speed))

    def _own_jacobian(self, state: Entries) -> Entries:
        return self._continued("jacobian", state).reshape(self.law.size, -1)

    def _continued(self, name: str, state: Entries, slope: bool = False) -> Entries:
        """The law's function, reflected in the ends of the first branch to go on smoothly beyond them.

        With `slope` it is the flux, whose derivative is what is reflected.
        """

        def at(*variables: Tensor, name: str = name) -> Entries:
            return entries(self.law.tensor_entries(name, variables, *self.place))

        if not self.spans:
            return at(*(state * self.state))
        (value,), (low, high) = state * self.state, self.spans[:2]
        nearest = tf.minimum(tf.maximum(value, low), high)
        image = tf.minimum(tf.maximum(2 * nearest - value, low), high)
        if slope:
            return at(image) + at(nearest, name="jacobian") * entries([value - image])
        return 2 * at(nearest) - at(image)
