"""Integrals over a finished stage: its totals and norms, what came in, and what weak waves cost."""

from typing import NamedTuple

import numpy as np

from ndnn_tf.geometry.fronts import INTERFACE, THIN_FAN, zone
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.numerics.quadrature import gauss_nodes
from ndnn_tf.problem.segments import values_at
from ndnn_tf.riemann.nodes import ScalarNode
from ndnn_tf.waves.boundary import INWARD, at_end
from ndnn_tf.waves.nodes import Joint, trained_joints
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.strength import leak

_TIMES, _LEAST_POINTS = 24, 32  # Gauss points, enough for the widest network in τ and in ξ.


class Balance(NamedTuple):
    """Scaled means over the domain, by variable.

    The totals at the stage's `start` and `end`, what ends and sources have `added` between them, and the
    largest L1 norms of the solution (`sizes`) and of its change since t = 0 (`changes`).
    """

    start: Array
    end: Array
    added: Array
    sizes: Array
    changes: Array


def balance(setting: Setting, stage: Stage) -> Balance:
    law, scales = setting.law, setting.scales
    nodes, shares = gauss_nodes(_TIMES)
    inner = stage.last_tau * nodes
    tau = np.concatenate([[0], inner if law.has_source else inner[[_TIMES // 2]], [stage.last_tau]])
    durations = stage.last_tau * shares * stage.clock.rate(inner)
    totals, norms, added = np.zeros((len(tau), law.size)), np.zeros((len(tau), law.size)), np.zeros(law.size)
    places, changes, seen = stage.positions(tau), np.zeros((2, law.size)), [len(tau) // 2, -1]
    for group in stage.alike():
        points = max(_LEAST_POINTS, *(_points_to_see(setting, stage, i, places) for i in group))
        xi, xi_shares = gauss_nodes(points)
        x, stretch, states = (part.reshape(-1, *part.shape[2:]) for part in stage.on_grids(group, xi, tau))
        lengths = (np.tile(xi_shares, len(group))[:, None] * stretch)[:, :, None]
        totals += (lengths * states).sum(axis=0)
        norms += np.abs(lengths * states).sum(axis=0)
        first = _initial_states(setting, x[:, seen])
        changes += np.abs(lengths[:, seen] * (states[:, seen] - first)).sum(axis=0)
        if law.has_source:
            times = np.broadcast_to(setting.places.times(stage.clock, tau), x.shape)
            added += (
                durations @ (lengths * law.source(states, setting.places.wrapped(x), times)).sum(axis=0)[1:-1]
            )
    times = setting.places.times(stage.clock, inner)
    for side in (0, 1) if stage.period is None else ():
        states = stage.trace(side * (len(stage.patches) - 1), side, inner)
        added += INWARD[side] * durations @ at_end(setting, side, times).law.flux(states)
    for j in () if law.carries_flux else stage.inner_fronts():
        if stage.fronts[j].kind == INTERFACE and not setting.places.has_node(stage.fronts[j]):
            added += durations @ _given_by_step(setting, stage, j, inner)
    for joint in trained_joints(setting, stage):
        added += durations @ _given_by_node(joint, stage, inner)
    means = np.array([totals[0], totals[-1], added, norms.max(axis=0), changes.max(axis=0)])
    return Balance(*(means / (scales.length * scales.state)))


def weak_wave_error(setting: Setting, stage: Stage) -> float:
    """The scaled L1 error of the fronts that carry weak waves along, or that stand for a whole fan."""
    scales, tau = setting.scales, np.array([stage.last_tau / 2])
    loaded = [j for j in stage.inner_fronts() if stage.fronts[j].slack or stage.fronts[j].kind == THIN_FAN]
    if not loaded:
        return 0.0
    x, speeds = stage.positions(tau)[loaded, 0], stage.speeds(tau)[loaded]
    left, right = map(np.concatenate, zip(*(stage.sides(j, tau) for j in loaded), strict=True))
    local = setting.within(stage, loaded, x, tau)
    slack = scales.speed * np.abs(leak(local, left, right, speeds) / scales.state).max(axis=1)
    fans = [k for k, j in enumerate(loaded) if stage.fronts[j].kind == THIN_FAN]
    families = [stage.fronts[loaded[k]].family for k in fans]
    spreads = (
        np.abs(local.law.speeds(right) - local.law.speeds(left))[fans, families] if fans else np.zeros(0)
    )
    thin = float(np.abs((right - left) / scales.state).max(axis=1)[fans] @ spreads) / 4
    # The waves left out have either sign and overlap, so they add like independent errors.
    return (float(np.linalg.norm(slack)) + thin) * (stage.end - stage.start) / scales.length


def _initial_states(setting: Setting, x: Array) -> Array:
    places, order = np.unique(setting.places.wrapped(x).clip(*setting.problem.domain), return_inverse=True)
    return values_at(setting.problem.segments, places)[order.reshape(x.shape)]


def _points_to_see(setting: Setting, stage: Stage, i: int, places: Array) -> int:
    if setting.problem.medium.in_space is None:
        return 0
    low, high = places[i].min() + setting.places.hair[0], places[i + 1].max() - setting.places.hair[0]
    return setting.places.points_to_see(low, high, zone(stage.fronts, i, stage.period))


def _given_by_node(joint: Joint, stage: Stage, tau: Array) -> Array:
    """The flux into the links through the ports inside the line, less any that the node should not make."""
    node, problem, (states, times) = joint.node, joint.problem, joint.traces(stage, tau)
    inflows = problem.ways[:, None] * problem.fluxes(states, times)
    given = inflows[:, [port.x not in joint.setting.problem.domain for port in node.ports]].sum(axis=1)
    if node.weights:
        given[:, 0] -= inflows[..., 0] @ node.weights
    if node.weights and isinstance(problem, ScalarNode):
        flows, _ = problem.flows(states, times, joint.waiting)
        given[:, 0] += flows.joined - flows.left
    return np.asarray(given)


def _given_by_step(setting: Setting, stage: Stage, front: int, tau: Array) -> Array:
    """The jump at an interface in each flux that it does not carry, as a step in the bed pushes on water."""
    times, jump = setting.places.times(stage.clock, tau), np.zeros((len(tau), setting.law.size))
    carries = np.ones(setting.law.size, dtype=bool)
    for direction, states in zip((-1, 1), stage.sides(front, tau), strict=True):
        place = setting.places.at(stage.fronts[front].x, times, direction)
        flux = setting.law.at(*place).flux(states)
        jump += direction * flux
        carries &= np.isclose(flux, setting.law.carried(states, *place), atol=0).all(axis=0)
    return np.where(carries, 0.0, jump)
