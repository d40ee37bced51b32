"""The networks of one stage's potentials, widened until they solve the linearized equations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ndnn_tf.derivatives.background import FINEST, Background
from ndnn_tf.derivatives.equations import START_NODES, TURN, Equations, Start, basis
from ndnn_tf.derivatives.forms import least_squares
from ndnn_tf.derivatives.series import needed, to_series
from ndnn_tf.geometry.features import Network, line_jet
from ndnn_tf.geometry.fronts import WET_EDGE
from ndnn_tf.numerics.arrays import Array

_WIDEST = (32, 26)  # Beyond these, features are no longer graded.
_AIM = 1.0  # In tolerances: the residual at which widening ends.
_VACUUM_GAIN = 1e3  # Where the waves' speeds meet, the error can be so many times the residual.
_VACUUM_FINEST = 1e-9  # Wider networks than this needs only spoil the extrapolation to the edge.
_NEGLIGIBLE = 0.3  # Of the aim, for the terms of a series.
_WORTHWHILE = 3  # Widening that gains less than this factor has met the error of the solution itself.
_COMPARABLE = 0.05  # A direction is widened unless its last weights are below this share of the other's.
_BLAME = 0.1  # Least squares spreads a residual, so only those within this share of the worst are blamed.
_GROWTH, _LEAST_GROWTH = 1.3, 3


@dataclass(frozen=True, eq=False)
class Potentials:
    """`networks` have an output for each variable and parameter. `error` is relative to `sizes`."""

    background: Background
    networks: list[Network]
    turn: Network | None
    sizes: Array
    error: Array

    def at(self, subdomain: int, xi: Array, sigma: Array, slope: bool = False) -> Array:
        """The potential or its derivative in ξ, (σ, ξ, m, parameters)."""
        network = self.networks[subdomain]
        in_time = line_jet(network.bases[1], sigma)[0] @ network.modes
        values = line_jet(network.bases[0], xi)[slope] @ in_time.swapaxes(0, 1)
        return np.asarray(values.reshape(len(sigma), len(xi), self.background.size, -1))

    def gain(self, sigma: Array) -> Array:
        """What the potential gains in one turn round a ring, (σ, m, parameters)."""
        shape = len(sigma), self.background.size, len(self.sizes)
        return np.zeros(shape) if self.turn is None else self.turn.along(sigma)[0].reshape(shape)


def train(background: Background, start: Start, least_sizes: Array, allowed: float) -> Potentials:
    """Residuals above `allowed` are fought for as long as there is any width to add."""
    aim = _aim(background)
    sizes = np.maximum(least_sizes, _range(start.potentials))
    widths = [_first_widths(background, i, start.potentials[i] / sizes, aim) for i in range(background.count)]
    best = None
    while True:
        equations = Equations(background, start, widths)
        if equations.sourced and len({in_time for _, in_time in widths}) > 1:
            # Q gathers all that happens to the left, and so every potential varies in σ as much as any.
            widths = [(in_space, max(in_time for _, in_time in widths)) for in_space, _ in widths]
            continue
        trained, errors = _trained(equations, sizes)
        settled = best is not None and _WORTHWHILE * trained.error.max() > best.error.max()
        best = trained if best is None or trained.error.max() < best.error.max() else best
        wider = [
            _wider(network) if error > max(aim, _BLAME * errors.max()) else width
            for network, error, width in zip(trained.networks, errors, widths, strict=True)
        ]
        if wider == widths or (settled and best.error.max() < allowed):
            return best
        widths = wider


def _aim(background: Background) -> float:
    setting = background.setting
    aim = max(_AIM * setting.tol, FINEST)
    # Under a source, the solution's own error sets the limit.
    if setting.law.has_source or all(front.kind != WET_EDGE for front in background.stage.fronts):
        return aim
    return min(aim, max(aim / _VACUUM_GAIN, _VACUUM_FINEST))


def _range(potentials: Sequence[Array]) -> Array:
    values = np.concatenate([np.reshape(part, (-1, *part.shape[-2:])) for part in potentials])
    return np.asarray(np.ptp(values, axis=0).max(axis=0))


def _first_widths(background: Background, i: int, start: Array, aim: float) -> tuple[int, int]:
    in_space, in_time = background.subdomains[i].widths(_NEGLIGIBLE * aim)
    terms = np.abs(to_series(len(START_NODES)) @ start.reshape(len(start), -1)).max(axis=1)
    in_space = max(in_space, needed(terms[: _WIDEST[0]], _NEGLIGIBLE * aim))
    in_time = max(in_time, 2 + (background.stage.clock.linear < 1))
    return min(in_space + (in_space > 2), _WIDEST[0]), min(in_time + (in_time > 2), _WIDEST[1])


def _trained(equations: Equations, sizes: Array) -> tuple[Potentials, Array]:
    """The potentials, and the worst relative residual round each subdomain."""
    background, listed = equations.background, list(equations)
    weights, residuals = least_squares(listed, equations.bases, len(sizes))

    def network(key: object, *widths: int) -> Network:
        values = weights[key].reshape(-1, background.size, widths[-1], len(sizes)).swapaxes(1, 2)
        return Network(tuple(map(basis, widths)), values.reshape(-1, background.size * len(sizes)))

    networks = [network(i, *widths) for i, widths in enumerate(equations.widths)]
    turn = network(TURN, equations.bases[TURN].width) if background.periodic else None
    found = Potentials(background, networks, turn, sizes, sizes)
    some = np.linspace(0, 1, 7)
    sizes = np.maximum(sizes, _range([found.at(i, some, some[-1:]) for i in range(background.count)]))
    errors = np.zeros(background.count)
    for equation, residual in zip(listed, residuals / sizes, strict=True):
        blamed = list(equation.subdomains)
        errors[blamed] = np.maximum(errors[blamed], residual.max())
    return Potentials(background, networks, turn, sizes, residuals.max(axis=0) / sizes), errors


def _wider(network: Network) -> tuple[int, int]:
    modes = np.abs(network.modes)
    tails = modes[-2:].max(), modes[:, -2:].max()
    # The first two features carry the potential itself, and would hide the other direction's tail.
    largest = max(tail * (width > 2) for width, tail in zip(modes.shape, tails, strict=False))
    in_space, in_time = (
        min(max(round(_GROWTH * width), width + _LEAST_GROWTH), widest)
        if tail >= _COMPARABLE * largest
        else width
        for width, widest, tail in zip(modes.shape, _WIDEST, tails, strict=False)
    )
    return in_space, in_time
