"""The smooth branch of a scalar flux that a subdomain lies on, and how its corners move."""

from dataclasses import dataclass

import numpy as np

from ndnn_tf.derivatives.variation import Variation
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.problem import Problem
from ndnn_tf.waves.branching import zone_at
from ndnn_tf.waves.setting import Setting

_SOME = np.linspace(0, 1, 5)


@dataclass(frozen=True, eq=False)
class FluxBranch:
    """Branch `number` of the flux at a `place` (x, t), which runs over the states in `span`."""

    setting: Setting
    place: tuple[float, float]
    number: int

    def span(self, problem: Problem) -> Array:
        own, theirs = (
            zone_at(Setting.of(one, self.setting.tol, scales=self.setting.scales), *self.place).branches.spans
            for one in (self.setting.problem, problem)
        )
        if len(own) != len(theirs):
            raise NotImplementedError("a change of the parameter changes the number of the flux's corners")
        return np.asarray(theirs[self.number])

    def carry(self, states: Array, problem: Problem) -> Array:
        """The states, moved with the branch's ends so that they stay on it in a neighbouring problem."""
        own, theirs = self.span(self.setting.problem), self.span(problem)
        ends = np.isfinite(own)
        moves = np.interp(states, own[ends], theirs[ends] - own[ends]) if ends.any() else 0
        return np.asarray(np.clip(states + moves, *theirs))

    def drift(self, states: Array, variation: Variation) -> Array:
        return variation.of(lambda problem: self.carry(states, problem))


def flux_branches(setting: Setting, stage: Stage, subdomain: int) -> list[FluxBranch | None]:
    """None stands for a flux of one piece. A plateau, which stays at a corner, obeys the law of two."""
    if not setting.law.has_branches:
        return [None]
    left, right = stage.fronts[subdomain : subdomain + 2]
    place = setting.places.between(left, right, stage.start)
    branches, tau = zone_at(setting, *place).branches, stage.last_tau * _SOME
    x, _, states = stage.on_grid(subdomain, _SOME, tau)
    touching = (
        np.abs(states - branches.states[branches.sharp])
        < setting.thresholds.state_noise * setting.scales.state
    )
    inner = setting.places.wrapped(x[1:-1, 1:-1]), setting.places.times(stage.clock, tau[1:-1])
    if touching.any() and setting.law.forced and setting.law.forcing(states[1:-1, 1:-1], *inner).any():
        raise NotImplementedError("a source acts on a state at a corner of the flux")
    corner = branches.plateau(states)
    numbers = (
        [int(branches.index((states.min() + states.max()) / 2))] if corner is None else [corner, corner + 1]
    )
    return [FluxBranch(setting, place, number) for number in numbers]
