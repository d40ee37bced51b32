"""The loss of a list of terms, evaluated in one batch for each kernel."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.numerics.arrays import Array, Tensor
from ndnn_tf.planning.architecture import LOSSES
from ndnn_tf.training.residuals import ScaledLaw
from ndnn_tf.training.specific import by_outputs, conserved
from ndnn_tf.training.terms import Term
from ndnn_tf.training.traced import derivatives_at, residuals_at
from ndnn_tf.waves.setting import Setting


class Evaluation:
    """For each term: its `residuals`, and its share of the loss. Most evaluations need no derivatives."""

    def __init__(self, setting: Setting, terms: Sequence[Term], outputs: Sequence[Array]) -> None:
        self._outputs, inputs = (
            outputs,
            [conserved(values, term.specific) for term, values in zip(terms, outputs, strict=True)],
        )
        self._law, self._units = setting.law, ScaledLaw.units_of(setting)
        self._terms, self._inputs, self._data = terms, inputs, [term.data for term in terms]
        found = self._batched(residuals_at, range(len(terms)))
        self.residuals: list[Array] = [found[i] for i in range(len(terms))]
        self.losses = np.array(
            [(term.weights @ np.square(rows)).sum() for term, rows in zip(terms, self.residuals, strict=True)]
        )
        total = float(self.losses.sum())
        self.loss = total if np.isfinite(total) else np.inf

    @cached_property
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


@np.errstate(all="ignore")  # A trial step may overflow; its loss is then infinite.
def evaluate(
    setting: Setting, terms: Sequence[Term], weights: Mapping[int, Array] | None = None
) -> Evaluation:
    """`weights` are the output layers if the terms hold features, and None if they hold outputs."""
    inputs = [term.linear_inputs(weights) for term in terms]
    for term, values in zip(terms, inputs, strict=True):
        if term.refresh is not None:
            term.data = refreshed(term, conserved(values, term.specific))
    return Evaluation(setting, terms, inputs)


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
