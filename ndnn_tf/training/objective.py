"""The loss of a list of terms, evaluated in one batch for each kernel."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.numerics.arrays import Array, Tensor
from ndnn_tf.planning.architecture import LOSSES
from ndnn_tf.training.scaled_law import ScaledLaw
from ndnn_tf.training.specific import Span, by_outputs, conserved
from ndnn_tf.training.term import Term
from ndnn_tf.training.traced import derivatives_at, residuals_at
from ndnn_tf.waves.setting import Setting


class Evaluation:
    """For each term: its `residuals`, and its share of the loss. Most evaluations need no derivatives."""

    def __init__(self, setting: Setting, terms: Sequence[Term], outputs: Sequence[Array]) -> None:
        self._law, self._units, self._terms = setting.law, ScaledLaw.units_of(setting), terms
        self._outputs: dict[int, Array] = {}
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
        terms = self._terms
        for i, values in outputs.items():
            if terms[i].refresh is not None:
                terms[i].data = refreshed(terms[i], conserved(values, terms[i].specific))
        self._outputs = {**self._outputs, **outputs}
        self._data = self._data | {i: terms[i].data for i in outputs}
        self.residuals, self.losses = list(self.residuals), self.losses.copy()
        for i, rows in self._batched(outputs).items():
            self.residuals[i], self.losses[i] = rows, np.vdot(rows, terms[i].weights[:, None] * rows)

    @property
    def derivatives(self) -> dict[int, Array]:
        return self.derivatives_of(range(len(self._terms)))

    @np.errstate(all="ignore")
    def derivatives_of(self, members: Iterable[int]) -> dict[int, Array]:
        """Those terms' derivatives by their inputs, (points, rows, slots)."""
        return self._batched(members, differentiated=True)

    def _batched(self, members: Iterable[int], differentiated: bool = False) -> dict[int, Array]:
        found, function = {}, derivatives_at if differentiated else residuals_at
        for (kernel, _), alike in _by_kernel(self._terms, members).items():
            group = [i for part in alike.values() for i in part]
            outputs = {spans: _joined([self._outputs[i] for i in part]) for spans, part in alike.items()}
            inputs = _joined([conserved(part, spans) for spans, part in outputs.items()])
            values = function(self._law, self._units, kernel, inputs, _joined([self._data[i] for i in group]))
            if differentiated:
                pairs = zip(_split(values, outputs.values()), outputs.items(), strict=True)
                values = _joined([by_outputs(slopes, part, spans) for slopes, (spans, part) in pairs])
            for i, own in zip(group, _split(values, (self._outputs[i] for i in group)), strict=True):
                blend = self._terms[i].blend
                found[i] = own if blend is None else np.einsum("pij,pj...->pi...", blend, own)
        return found


def _by_kernel(
    terms: Sequence[Term], members: Iterable[int]
) -> dict[tuple[str, int], dict[tuple[Span, ...], list[int]]]:
    """By their `batch`, and within that by the inputs that are per unit of mass."""
    groups: dict[tuple[str, int], dict[tuple[Span, ...], list[int]]] = {}
    for index in members:
        groups.setdefault(terms[index].batch, {}).setdefault(tuple(terms[index].specific), []).append(index)
    return groups


def _joined(parts: Sequence[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _split(whole: Array, like: Iterable[Array]) -> list[Array]:
    start = 0
    return [whole[start : (start := start + len(part))] for part in like]


@np.errstate(all="ignore")
def evaluate(
    setting: Setting, terms: Sequence[Term], weights: Mapping[int, Array] | None = None
) -> Evaluation:
    """The terms' residuals and losses. `weights` are the output layers, if the terms hold features."""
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
