"""The pass over a solution's stages that carries the derivatives from the first to the last."""

from collections.abc import Sequence

import numpy as np

from ndnn_tf.derivatives.background import Background
from ndnn_tf.derivatives.junctions import Junction, Past, find_junctions
from ndnn_tf.derivatives.potentials import Potentials, train
from ndnn_tf.derivatives.shifts import Shift, find_shift
from ndnn_tf.derivatives.starts import start_of
from ndnn_tf.derivatives.variation import Variation, spread
from ndnn_tf.errors import SolveError
from ndnn_tf.geometry.features import Network
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.solution.solution import Solution
from ndnn_tf.solution.tangents import Sensitivity, Tangent
from ndnn_tf.waves.setting import Setting

# A stage's residual may be so many tolerances, as a derivative magnifies the solution's own error.
_ALLOWED = 30
# The lower bound is well above the features' own error.
_ALLOWED_RANGE = (3e-7, 0.02)
# The potential that a parameter would have if the solution were proportional to it, times this, is lost
# in the round-off of the problem's differences.
_LEAST_SIZE = 1e-7


def differentiate(
    setting: Setting, solution: Solution, variations: Sequence[Variation], may_capture: bool
) -> dict[str, Sensitivity]:
    """Each derivative of a tracked solution, for as long as it exists and the networks can follow it.

    Raises:
        SolveError: if networks cannot follow one, and the solve `may_capture` instead.
    """
    variations = spread(variations, solution)
    allowed = float(np.clip(_ALLOWED * setting.tol, *_ALLOWED_RANGE))
    records = [_Record(variation, len(solution.event_list)) for variation in variations]
    sizes = np.array([_LEAST_SIZE / abs(variation.step) for variation in variations])
    owners = np.searchsorted([stage.start for stage in solution.tracked], [e.t for e in solution.event_list])
    owners = _nearest_starts(solution, owners)
    past = None
    for number, stage in enumerate(solution.tracked):
        if all(record.fault for record in records):
            break
        events = {k: solution.event_list[k] for k in np.flatnonzero(owners == number).tolist()}
        # A parameter that has failed must not make the networks of the others wide.
        sizes = np.where([bool(record.fault) for record in records], np.inf, sizes)
        try:
            background = Background(setting, stage, variations)
            background.require_no_blunt_edge()
            junctions = find_junctions(background, past, events)
            start = start_of(background, past.potentials if past else None, junctions)
            potentials = train(background, start, sizes, allowed)
        except (NotImplementedError, np.linalg.LinAlgError) as error:
            for record in records:
                record.give_up(f"From t = {stage.start:.6g}, {error}")
            break
        past, sizes = Past(potentials, _shifts(potentials, junctions)), potentials.sizes
        for column, record in enumerate(records):
            record.add(column, past, junctions, allowed)
    for record in records:
        if may_capture and record.unsupported:
            raise SolveError(
                f"Networks cannot give the derivative by {record.variation.name}. {record.unsupported}."
            )
    return {record.variation.name: record.sensitivity() for record in records}


def _nearest_starts(solution: Solution, following: Array) -> Array:
    """The stage that each event begins. An event may be dated a little before or after it."""
    starts = np.array([*(stage.start for stage in solution.tracked), solution.t_end])
    times, following = (
        np.array([event.t for event in solution.event_list]),
        following.clip(1, len(starts) - 1),
    )
    return np.asarray(following - (times - starts[following - 1] < starts[following] - times))


def _shifts(potentials: Potentials, junctions: Sequence[Junction]) -> dict[int, Shift]:
    background, shifts = potentials.background, {}
    for junction in junctions:
        for j in junction.fronts:
            j = j % background.count if background.periodic else j
            if j in background.stage.inner_fronts():
                shifts[j] = find_shift(potentials, j, *junction.leaving(background.speed(j, 0)))
    return shifts


class _Record:
    """What the pass has found for one parameter. `unsupported` tells of a fault that cells do not have."""

    def __init__(self, variation: Variation, events: int) -> None:
        self.variation, self.events, self.error = variation, np.full((events, 2), np.nan), 0.0
        self.tangents: list[Tangent] = []
        self.fault, self.unsupported = variation.fault, ""
        if self.fault and variation.direction.scaled:  # Cells need no front for a new corner of a table.
            self.unsupported = self.fault.partition(". ")[0]

    def give_up(self, cause: str) -> None:
        if not self.fault:
            self.unsupported = cause
            self.fault = f'{cause}. Networks cannot follow that, so use capture="always".'

    def add(self, column: int, past: Past, junctions: Sequence[Junction], allowed: float) -> None:
        potentials = past.potentials
        stage, setting, columns = (
            potentials.background.stage,
            potentials.background.setting,
            len(potentials.sizes),
        )
        if self.fault:
            return
        for junction in junctions:
            if junction.timed and junction.agree[column]:
                units = np.array([1 / stage.scales.speed, 1]) * stage.scales.length
                self.events[junction.events] = units * (junction.dt[column], junction.dx[column])
            if np.broadcast_to(junction.doubt, columns)[column] > max(allowed, np.sqrt(setting.tol)):
                self._end_at(
                    junction,
                    column,
                    f"At x = {setting.places.wrapped(junction.x):.6g}, t = {stage.start:.6g}",
                )
                return
        if not potentials.error[column] <= allowed:
            self.give_up(
                f"From t = {stage.start:.6g}, it has a jump or a feature that the solution lacks, and "
                f"leaves a relative residual of {potentials.error[column]:.1e} in the linearized law"
            )
            return
        self.error += float(potentials.error[column])

        def own(network: Network, sound: bool = True) -> Network:
            return Network(network.bases, np.where(sound, network.weights[:, column::columns], np.nan))

        shifts = {j: own(shift.network, shift.sound[column]) for j, shift in past.shifts.items()}
        turn = potentials.turn and own(potentials.turn)
        self.tangents.append(Tangent(tuple(map(own, potentials.networks)), shifts, turn))

    def _end_at(self, junction: Junction, column: int, place: str) -> None:
        if not junction.timed:
            self.give_up(f"{place}, waves set out at a time whose derivative is not known")
        elif not all(arrival.sound[column] for arrival in junction.arrivals):
            self.give_up(f"{place}, waves set out from a front whose shift is not known")
        else:
            self.fault = (
                f"{place}, three or more fronts or breaks meet in one point, which a change of the parameter "
                "would part. What follows depends on their order, so there is no derivative. Move them a "
                "little apart."
            )

    def sensitivity(self) -> Sensitivity:
        return Sensitivity(
            tuple(self.tangents), self.events, self.variation.conversions, self.error, self.fault
        )
