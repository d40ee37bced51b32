"""A solution's derivative by one parameter, as plain data, and how it is saved."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from ndnn_tf.geometry.features import Basis, Network
from ndnn_tf.geometry.snapshots import CapturedStage
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.solution.encoding import Json, decode_basis, decode_captured, encode_basis, encode_captured
from ndnn_tf.solution.slices import AnyStage

SHIFT, AREA = 0, slice(1, None)  # The parts of a captured front's motion.


@dataclass(frozen=True, eq=False)
class Tangent:
    """The derivative over one tracked stage, in its scaled units. Time enters as τ over the stage's last τ.

    A subdomain's potential is the derivative of ∫U dx. `shifts` are those of the inner fronts, and NaN where
    there is none. On a ring, `turn` is what the potential gains once round it.
    """

    potentials: tuple[Network, ...]
    shifts: Mapping[int, Network]
    turn: Network | None = None


@dataclass(frozen=True, eq=False)
class CellTangent:
    """The derivative over one captured stage. That of the `values` has the solution's fronts on its tracks.

    `motions` has an array (fronts, 2, 1 + m) for each set of tracks, with a row for each end of a track: the
    front's `SHIFT` or NaN, and the `AREA` by which that shift changes ∫U dx. No bed lies under the values, so
    a snapshot's `level` has another use: it marks the pieces that hold a spike which cells do not resolve.
    """

    values: CapturedStage
    motions: Sequence[Array]

    @cached_property
    def times(self) -> Array:
        return np.array([snapshot.t for snapshot in self.values.snapshots])


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """`tangents` cover the stages from the first on; if not all of them, `fault` says why.

    `events` holds dt and dx for each event. `laws` are the weights and descriptions of neighbouring laws,
    whose sum is the derivative of a law's conversion to primitive variables; there are none if it has none.
    """

    tangents: tuple[Tangent | CellTangent, ...]
    events: Array
    laws: tuple[tuple[float, Json], ...]
    error: float
    fault: str | None = None


def encode_sensitivities(sensitivities: Mapping[str, Sensitivity], pack: Callable[[Array], Any]) -> Json:
    bases: dict[Basis, int] = {}

    def network(net: Network | None) -> Json | None:
        if net is None:
            return None
        numbers = [bases.setdefault(basis, len(bases)) for basis in net.bases]
        return {"branches": numbers, "weights": pack(net.weights)}

    def stage(tangent: Tangent | CellTangent) -> Json:
        if isinstance(tangent, CellTangent):
            return {
                "values": encode_captured(tangent.values, pack),
                "motions": pack(np.concatenate(tangent.motions)),
            }
        return {
            "potentials": [*map(network, tangent.potentials)],
            "shifts": [[j, network(shift)] for j, shift in tangent.shifts.items()],
            "turn": network(tangent.turn),
        }

    parameters = {
        name: {
            "stages": [*map(stage, one.tangents)],
            "events": pack(one.events),
            "laws": one.laws,
            "error_estimate": one.error,
            "fault": one.fault,
        }
        for name, one in sensitivities.items()
    }
    return {"parameters": parameters, "branches": [encode_basis(basis, pack) for basis in bases]}


def decode_sensitivities(
    data: Json, read: Callable[[Any], Array], stages: Sequence[AnyStage], events: int
) -> dict[str, Sensitivity]:
    """Data that do not fit these stages raise a LookupError, TypeError or ValueError."""
    bases = [decode_basis(basis, read) for basis in data["branches"]]

    def network(net: Json, inputs: int, outputs: int) -> Network:
        own, weights = tuple(bases[k] for k in net["branches"]), read(net["weights"])
        if [b.inputs for b in own] != [1] * inputs or weights.shape != (prod(b.width for b in own), outputs):
            raise ValueError("a derivative's layers do not fit together")
        return Network(own, weights)

    def tangent(saved: Json, stage: AnyStage) -> Tangent | CellTangent:
        if isinstance(stage, CapturedStage):
            return _cell_tangent(saved, read, stage)
        size = len(stage.scales.state)
        potentials = tuple(network(net, 2, size) for net in saved["potentials"])
        shifts = {int(j): network(net, 1, 1) for j, net in saved["shifts"]}
        if len(potentials) != len(stage.patches) or sorted(shifts) != list(stage.inner_fronts()):
            raise ValueError("a derivative does not match its stage")
        return Tangent(potentials, shifts, None if stage.period is None else network(saved["turn"], 1, size))

    return {
        name: Sensitivity(
            tuple(tangent(saved, stages[k]) for k, saved in enumerate(one["stages"])),
            np.reshape(read(one["events"]), (events, 2)),
            tuple((float(weight), law) for weight, law in one["laws"]),
            float(one["error_estimate"]),
            one["fault"],
        )
        for name, one in data["parameters"].items()
    }


def _cell_tangent(saved: Json, read: Callable[[Any], Array], stage: CapturedStage) -> CellTangent:
    values, motions = decode_captured(saved["values"], read, None), read(saved["motions"])
    ends, size = np.cumsum([*map(len, values.tracks)]), len(stage.scales.state)
    fits = (values.start, values.end, len(values.scales.state)) == (stage.start, stage.end, size)
    if not fits or motions.shape != (ends[-1], 2, AREA.start + size):
        raise ValueError("a derivative does not match its stage")
    return CellTangent(values, np.split(motions, ends[:-1]))
