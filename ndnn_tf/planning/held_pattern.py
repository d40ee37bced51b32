"""The part of a forced flow that stays put while fronts pass over it. It only places first guesses."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ndnn_tf.geometry.decomposition import Decomposition, Front
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.unrest import travelling


@dataclass(frozen=True, eq=False)
class HeldPattern:
    """Scaled `states` at `x`, up to a constant: the slopes that the forcing holds, summed across fronts."""

    x: Array
    states: Array

    @staticmethod
    def of(setting: Setting, decomposition: Decomposition) -> "HeldPattern":
        x, rises = [np.array([decomposition.fronts[0].x])], [np.zeros((1, setting.law.size))]
        for subdomain, edges in zip(decomposition.subdomains, pairwise(decomposition.fronts), strict=True):
            if not (subdomain.opens or subdomain.rest):
                held = 1 - travelling(setting, subdomain, edges, decomposition.t, drifting=False)
                x.append(subdomain.profile.x[1:])
                rises.append(held * np.diff(subdomain.profile.states, axis=0) / setting.scales.state)
        return HeldPattern(np.maximum.accumulate(np.concatenate(x)), np.cumsum(np.concatenate(rises), axis=0))

    def change(self, left: Front, right: Front, xi: Array, elapsed: Array) -> Array:
        """What points between two fronts meet of it as they move, (ξ, elapsed, variables)."""
        start = (left.x + xi * (right.x - left.x))[:, None]
        later = start + np.outer(left.speed + xi * (right.speed - left.speed), elapsed)
        columns = [np.interp(later, self.x, u) - np.interp(start, self.x, u) for u in self.states.T]
        return np.stack(columns, axis=-1)
