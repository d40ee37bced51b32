"""The loss of a list of terms, evaluated in one batch for each kernel."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ndnn_tf.backend import tf
from ndnn_tf.errors import ProblemError
from ndnn_tf.numerics.arrays import Array, Tensor
from ndnn_tf.planning.architecture import LOSSES
from ndnn_tf.training.residuals import KERNELS, ScaledLaw, linearize
from ndnn_tf.training.terms import Term
from ndnn_tf.waves.setting import Setting


@dataclass(frozen=True, eq=False)
class Evaluation:
    """For each term: its residuals, their derivatives by its inputs, and its share of the loss."""

    residuals: list[Array]
    derivatives: list[Array]
    losses: Array

    @property
    def loss(self) -> float:
        total = float(self.losses.sum())
        return total if np.isfinite(total) else np.inf


def _by_kernel(terms: Sequence[Term]) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for index, term in enumerate(terms):
        groups.setdefault(term.kernel, []).append(index)
    return groups


def evaluate(
    setting: Setting, terms: Sequence[Term], weights: Mapping[int, Array] | None = None
) -> Evaluation:
    """`weights` are the output layers if the terms hold features, and None if they hold outputs."""
    units = ScaledLaw.units_of(setting)
    residuals, derivatives = [np.empty(0)] * len(terms), [np.empty(0)] * len(terms)
    losses = np.zeros(len(terms))
    with np.errstate(all="ignore"):  # A trial step may overflow; its loss is then infinite.
        inputs = [term.inputs(weights) for term in terms]
        for term, values in zip(terms, inputs, strict=True):
            if term.refresh is not None:
                term.data = _refreshed(term, values)
        for kernel, members in _by_kernel(terms).items():
            batch = (
                np.concatenate([inputs[i] for i in members]),
                np.concatenate([terms[i].data for i in members]),
            )
            values, slopes = linearize(setting.law, units, kernel, *batch)
            start = 0
            for i in members:
                rows = slice(start, start := start + len(inputs[i]))
                residuals[i], derivatives[i] = values[rows], slopes[rows]
                if (blend := terms[i].blend) is not None:
                    residuals[i], derivatives[i] = (
                        np.einsum("pij,pj->pi", blend, values[rows]),
                        blend @ slopes[rows],
                    )
                losses[i] = terms[i].weights @ np.square(residuals[i]).sum(axis=1)
    return Evaluation(residuals, derivatives, losses)


def _refreshed(term: Term, inputs: Array) -> Array:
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


def tensor_losses(setting: Setting, terms: Sequence[Term]) -> dict[str, Tensor]:
    """The losses of terms that hold output tensors, for a gradient tape to differentiate."""
    law = ScaledLaw(setting.law, ScaledLaw.units_of(setting))
    firsts, losses = [], []
    for kernel, members in _by_kernel(terms).items():
        group = [terms[i] for i in members]
        inputs = tf.concat([term.inputs(xp=tf) for term in group], axis=0)
        residuals = KERNELS[kernel](law, inputs, tf.concat([term.data for term in group], axis=0))
        weights = np.concatenate([term.weights for term in group])
        firsts.append(group[0])
        losses.append(tf.reduce_sum(weights[:, None] * tf.square(residuals)))
    return {name: tf.cast(value, tf.float64) for name, value in named_losses(firsts, losses).items()}
