"""The loss of a list of terms, evaluated in one batch for each kernel."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.numerics.arrays import Array, Tensor
from ndnn_tf.planning.architecture import LOSSES
from ndnn_tf.training.residuals import ScaledLaw
from ndnn_tf.training.specific import by_outputs, conserved
from ndnn_tf.training.term import Term
from ndnn_tf.training.traced import derivatives_at, residuals_at
from ndnn_tf.waves.setting import Setting


class Evaluation:
    """For each term: its `residuals`, and its share of the loss. Most evaluations need no derivatives."""

    def __init__(self, setting: Setting, terms: Sequence[Term], outputs: Sequence[Array]) -> None:
        self._law, self._units, self._terms = setting.law, ScaledLaw.units_of(setting), terms
        self._outputs: dict[int, Array] = {}
        self._inputs: dict[int, Array] = {}
        self._data: dict[int, Array] = {}
        self.residuals: list[Array] = [np.zeros(0)] * len(terms)
        self.losses = np.zeros(len(terms))
        self.update(dict(enumerate(outputs)))

    @property
    def loss(self) -> float:
        total = float(self.losses.sum())
        return total if np.isfinite(total) else np.inf

    @np.errstate(all="ignore")  # A trial step may overflow; its loss is then infinite.
    def update(self, outputs: Mapping[int, Array]) -> None:
        """Evaluate some of the terms, on these outputs of the networks. Copies are not affected."""
        terms, inputs = self._terms, {i: conserved(outputs[i], self._terms[i].specific) for i in outputs}
        for i, values in inputs.items():
            if terms[i].refresh is not None:
                terms[i].data = refreshed(terms[i], values)
        self._outputs, self._inputs = {**self._outputs, **outputs}, self._inputs | inputs
        self._data = self._data | {i: terms[i].data for i in outputs}
        self.residuals, self.losses = list(self.residuals), self.losses.copy()
        for i, rows in self._batched(residuals_at, outputs).items():
            self.residuals[i], self.losses[i] = rows, np.vdot(rows, terms[i].weights[:, None] * rows)

    @property
    def derivatives(self) -> dict[int, Array]:
        return self.derivatives_of(range(len(self._terms)))

    @np.errstate(all="ignore")
    def derivatives_of(self, members: Iterable[int]) -> dict[int, Array]:
        """Those terms' derivatives by their inputs, (points, rows, slots)."""
        found = self._batched(derivatives_at, members)
        return {
            i: by_outputs(slopes, self._outputs[i], self._terms[i].specific) for i, slopes in found.items()
        }

    def _batched(self, function: Callable[..., Array], members: Iterable[int]) -> dict[int, Array]:
        found = {}
        for kernel, group in _by_kernel(self._terms, members).items():
            batch = (np.concatenate([part[i] for i in group]) for part in (self._inputs, self._data))
            values, start = function(self._law, self._units, kernel, *batch), 0
            for i in group:
                found[i] = values[start : (start := start + len(self._inputs[i]))]
                if (blend := self._terms[i].blend) is not None:
                    found[i] = np.einsum("pij,pj...->pi...", blend, found[i])
        return found


def _by_kernel(terms: Sequence[Term], members: Iterable[int]) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for index in members:
        groups.setdefault(terms[index].kernel, []).append(index)
    return groups


@np.errstate(all="ignore")
def evaluate(
    setting: Setting, terms: Sequence[Term], weights: Mapping[int, Array] | None = None
) -> Evaluation:
    """`weights` are the output layers if the terms hold features, and None if they hold outputs."""
    return Evaluation(setting, terms, [term.linear_inputs(weights) for term in terms])


def refreshed(term: Term, inputs: Array) -> Array:
    assert term.refresh is not None
    try:
        return term.refresh(inputs)
    except ProblemError:  # A trial state with no Riemann solution at the boundary is just a bad step.
        return np.full((len(inputs), inputs.shape[1] * (inputs.shape[1] + 1)), np.nan)


def named_losses(terms: Sequence[Term], losses: Sequence[Tensor] | Array) -> dict[str, Tensor]:
    """The total under "loss", then each of its parts."""
    parts: dict[str, Tensor] = dict.fromkeys(LOSSES, 0.0)
    for term, loss in zip(terms, losses, strict=True):
        parts[term.loss] = parts.get(term.loss, 0.0) + loss
    return {"loss": sum(parts.values()), **parts}
