"""The steady flow of a system."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from ndnn_tf.nodes.node import Node
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.boundaries import End
from ndnn_tf.problem.steady.conditions import Conditions
from ndnn_tf.problem.steady.equations import AT_REST, Equations
from ndnn_tf.problem.steady.faults import NoSteadyFlow, none_found, not_unique, open_end
from ndnn_tf.problem.steady.mesh import Mesh
from ndnn_tf.problem.steady.profiles import Profiles
from ndnn_tf.problem.steady.settling import FIRST, LONGEST, NEARLY_MET, Settling, solved

_LOOSE = 1e4  # If a miss of the equations could move the unknowns so many times as far, others may meet them.
_SHOVE = 0.05  # In units: how far they are then moved, to see whether they come back.
_SAME = 1e-3
_FAINT = 1e-4  # Of a flow's unit. Friction is quadratic, so Newton's method leaves so much of no flow.
_PUDDLE = 1e-5  # Of the mass's unit: what is left of a flow that drains away.


class SystemFlow:
    """`own` has the states of the `nodes`, of which those that are `held` could not be settled."""

    def __init__(self, profiles: Profiles, ends: Sequence[End], nodes: Sequence[Node]) -> None:
        self.law, self.conditions = profiles.balance.law, Conditions(profiles.balance.law, profiles.mesh)
        for node in nodes:
            self.conditions.add_node(node)
        self.conditions.add_ends(ends)
        own = np.array([value for node in nodes for value in node.states.values()])
        first = np.concatenate([profiles.states[profiles.mesh.ends].ravel(), own])
        idle = np.array([flag for node in nodes for flag in _idle(node, self.law.size)], bool)
        try:
            self._begin(profiles, first, idle)
        except NoSteadyFlow:
            if idle.all():
                raise
            self._begin(profiles, first, np.ones_like(idle))
        self._require_unique()

    def _begin(self, profiles: Profiles, first: Array, held: Array) -> None:
        self.held, self.equations = held, Equations(self.conditions, copy(profiles), held)
        if (surplus := self.equations.surplus) < 0:
            raise not_unique(f"the ends and nodes leave {-surplus} value(s) open. Give so many more")
        if surplus:
            raise none_found(f"the ends and nodes give {surplus} value(s) too many. Drop so many.")
        self._settling = Settling(self.equations, first)
        self._settle(FIRST)

    @property
    def profiles(self) -> Profiles:
        return self.equations.profiles

    @property
    def scale(self) -> Array:
        return self.equations.scale

    @property
    def own(self) -> Array:
        return self.equations.own(self._settling.unknowns)

    def move_to(self, mesh: Mesh) -> None:
        self.equations.profiles = self.profiles.moved_to(mesh)
        self._settle(LONGEST)

    def _settle(self, duration: float) -> None:
        if self._settling.run(duration):
            return
        misses = np.nan_to_num(np.abs(self._settling.misses), nan=np.inf)
        if title := self.equations.title(row := int(misses.argmax())):
            cause = f"what is asked at {title} cannot be met."
        else:
            link = np.nonzero(self.equations.used)[0][row]
            place = self.law.place_name(self.profiles.mesh.joints[link : link + 2].mean())
            cause = f"the flow keeps changing in the stretch round {place}."
        raise none_found(
            f"{cause} Check that all that enters can leave, and that something resists the flow. Or give a "
            "first guess beside steady."
        )

    def _require_unique(self) -> None:
        settling, equations, states = self._settling, self.equations, _outcome(self._settling)
        linear = equations.linear(settling.unknowns, equations.modes(settling.unknowns))
        # Irrational steps, which no symmetry of a graph can cancel.
        direction = solved(linear, LONGEST, np.sin(np.arange(1.0, len(settling.unknowns) + 1) ** 2))
        for sign in (1, -1) if np.abs(direction).max() > _LOOSE else ():
            shove = sign * _SHOVE * direction / np.abs(direction).max() * equations.units
            other = copy(equations)
            other.profiles = copy(self.profiles)
            if (second := Settling(other, settling.unknowns + shove)).run(FIRST):
                gaps = np.abs(_outcome(second) - states) / self.scale
                if gaps.max() > _SAME:
                    point, variable = np.unravel_index(gaps.argmax(), gaps.shape)
                    place = self.profiles.mesh.name(self.law, point)
                    raise not_unique(
                        f"{self.law.variables[variable]} at {place} could as well be higher or lower. Fix it "
                        "by a level or a pressure at an end, or by friction in a loop"
                    )
        settling.run(LONGEST)

    def finish(self) -> Array:
        """Makes flows that are all but zero exactly so, and checks the ends. Gives the links at rest."""
        equations, settling = self.equations, self._settling
        resting = np.zeros(equations.shape[0], bool)
        if self.law.size == 2 and self.law.mirror is not None and not equations.balance.gains:
            flows = np.abs(equations.ports(settling.unknowns)[..., 1]).max(axis=1) / self.scale[1]
            for most in (_FAINT, AT_REST):
                resting, trial = flows < most, settling.unknowns.copy()
                equations.ports(trial)[resting, :, 1] = 0
                misses = equations.residuals(trial, equations.modes(trial))
                if settling.linear and np.abs(misses / settling.linear.sizes).max() < NEARLY_MET * _SAME:
                    break
            settling.unknowns = trial
        self._require_sound_ends(resting)
        return resting

    def _require_sound_ends(self, resting: Array) -> None:
        conditions, profiles = self.conditions, self.profiles
        for port in (*conditions.fed, *conditions.free):
            point, place = profiles.mesh.ends[port], conditions.place(port)
            speeds = (1 - 2 * port[1]) * self.law.at(place).speeds(profiles.states[point])
            if port in conditions.fed and not profiles.active[point]:
                raise none_found(
                    f"the jump is pushed out through the inlet at {profiles.mesh.name(self.law, point)}, so "
                    "the flow there is subcritical. Give it one value less."
                )
            shoots = speeds.max() < -_SAME * np.abs(speeds).max()
            empty = resting[port[0]] and profiles.states[point, 0] < _PUDDLE * self.scale[0]
            if port in conditions.open and not (shoots or empty):
                raise open_end(profiles.mesh.name(self.law, point))

    def levels(self, link: int) -> tuple[float, float]:
        """Of the water at the two ends of a link at rest. An end that is dry has minus infinity."""
        (levels, crests), mesh = self.equations.levels(self._settling.unknowns), self.profiles.mesh
        wet = self.equations.ports(self._settling.unknowns)[link, :, 0] > _PUDDLE * self.scale[0]
        levels, crest = np.where(wet, levels[link], -np.inf), crests[link]
        spills = levels >= crest - NEARLY_MET * (abs(crest) + 1)
        if spills.all():
            return (float(levels.mean()),) * 2
        bed = self.equations.levels(0 * self._settling.unknowns)[0][link]
        levels[drained := spills & (bed >= crest - self.equations.film)] = -np.inf
        spills &= ~drained
        if spills.any():
            place = mesh.name(self.law, mesh.ends[link, spills.argmax()])
            raise not_unique(
                f"no flow fills the hollow at {place}, so it may hold water or none. Give a level there or a "
                "small inflow"
            )
        return float(levels[0]), float(levels[1])


def _outcome(settling: Settling) -> Array:
    """The states at the mesh's points. Of a link that dry land parts, only those at its ends count."""
    equations, unknowns = settling.equations, settling.unknowns
    mesh, states = equations.profiles.mesh, equations.profiles.states
    parted = equations.modes(unknowns).parted
    states[parted[mesh.links]] = 0
    states[mesh.ends[parted], 0] = np.maximum(equations.ports(unknowns)[parted, :, 0], 0)
    return states


def _idle(node: Node, size: int) -> Array:
    """Which own states nothing depends on, or have a rate that depends on nothing: as a meter or a clock."""
    count, own = len(node.states), np.array([*node.states.values()])
    if not count:
        return np.empty(0, bool)
    # Far apart, so that no formula is flat between all of them.
    base = np.concatenate([1 + np.arange(len(node.ports) * size) / 7, own])
    values = base + np.multiply.outer([1e-3, 1, -1e3, 1e6], np.eye(len(base) + 1, len(base), -1))
    parts = node.formulas(
        values[..., :-count].reshape(*values.shape[:2], -1, size),
        values[..., -count:],
        node.slots_at(np.zeros(1)),
    )
    found = np.concatenate([parts["relations"], parts["rates"]], axis=-1)
    acts = (found[:, 1:] != found[:, :1]).any(axis=0)
    return np.asarray(~acts[-count:].any(axis=1) | ~acts[:, -count:].any(axis=0))
