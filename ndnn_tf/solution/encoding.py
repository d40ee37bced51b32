"""Stages as JSON data and a block of numbers.

Every field that evaluation needs is named here, so that the format does not shift with a dataclass.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from functools import cache
from itertools import pairwise, starmap
from math import prod
from typing import Any

import numpy as np

from ndnn_tf.formulas.outline import Outline
from ndnn_tf.geometry.coordinates import Chart, Clock
from ndnn_tf.geometry.features import Basis, Network
from ndnn_tf.geometry.fronts import Front
from ndnn_tf.geometry.snapshots import KINDS, CapturedStage, Snapshot
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.scales import Scales

Json = Mapping[str, Any]
_NUMBER = np.dtype("<f8")
_SHORT = {"float32": "<f4", "uint32": "<u4", "uint8": "u1"}
_FRONT_NOTES = [field.name for field in fields(Front) if field.name not in ("kind", "x")]


class Packer:
    """Gathers arrays into one block, and stands a note of its place in for each."""

    def __init__(self) -> None:
        self.block = bytearray()

    def __call__(self, array: Array) -> Json:
        # The order in memory decides the order of a product's sums, and so its last bits.
        by_column = bool(np.isfortran(array))
        note = {"at": len(self.block) // _NUMBER.itemsize, "shape": list(array.shape), "by_column": by_column}
        kind = array.dtype.newbyteorder("<") if array.dtype.name in _SHORT else _NUMBER
        self.block += np.asarray(array, kind).tobytes("F" if by_column else "C")
        self.block += bytes(-len(self.block) % _NUMBER.itemsize)
        return note if kind == _NUMBER else note | {"type": kind.name}


def unpack(block: bytes, note: Json) -> Array:
    """A view of `block`, so that no note can ask for more memory than the block has."""
    if min(note["at"], *note["shape"]) < 0:
        raise ValueError("an array has a negative size")
    kind = np.dtype(_SHORT[note["type"]]) if "type" in note else _NUMBER
    numbers = np.frombuffer(block, kind, prod(map(int, note["shape"])), note["at"] * _NUMBER.itemsize)
    return numbers.reshape(note["shape"], order="F" if note["by_column"] else "C")


def encode_stages(
    stages: Sequence[Stage], pack: Callable[[Array], Any], merge: bool = False
) -> dict[str, Any]:
    """Networks that share hidden layers refer to one entry of "branches"; with `merge`, so do equal ones."""
    bases: dict[Basis, int] = {}
    by_content: dict[Any, Basis] = {}

    @cache
    def index(basis: Basis) -> int:
        if merge:
            basis = by_content.setdefault(basis.content, basis)
        return bases.setdefault(basis, len(bases))

    def network(net: Network) -> Json:
        return {"branches": [*map(index, net.bases)], "weights": pack(net.weights)}

    encoded = [
        {
            "start": stage.clock.start,
            "end": stage.end,
            "horizon": stage.clock.horizon,
            "linear": stage.clock.linear,
            **({"power": stage.clock.power} if stage.clock.power != 2 else {}),
            "period": stage.period,
            "last_birth": stage.last_birth,
            "scales": _encode_scales(stage.scales),
            "fronts": [_encode_front(front) for front in stage.fronts],
            "charts": [[c.family, c.variable, c.offset, c.rate, c.specific, c.grade] for c in stage.charts],
            "paths": [network(path) for path in stage.paths],
            "patches": [network(patch) for patch in stage.patches],
            **_encode_states(stage, pack),
        }
        for stage in stages
    ]
    return plain({"stages": encoded, "branches": [encode_basis(basis, pack) for basis in bases]})


def encode_basis(basis: Basis, pack: Callable[[Array], Any]) -> Json:
    kernels, biases = [*map(pack, basis.kernels)], [*map(pack, basis.biases)]
    return {"kernels": kernels, "biases": biases, "mixing": pack(basis.mixing)}


def decode_basis(data: Json, read: Callable[[Any], Array]) -> Basis:
    basis = Basis(tuple(map(read, data["kernels"])), tuple(map(read, data["biases"])), read(data["mixing"]))
    _check_basis(basis)
    return basis


def decode_stages(data: Json, read: Callable[[Any], Array]) -> tuple[Stage, ...]:
    """Data that make no stages raise a LookupError, TypeError or ValueError."""
    bases = [decode_basis(basis, read) for basis in data["branches"]]

    def network(net: Json) -> Network:
        return Network(tuple(bases[k] for k in net["branches"]), read(net["weights"]))

    stages = tuple(
        Stage(
            clock=Clock(float(s["start"]), float(s["horizon"]), float(s["linear"]), int(s.get("power", 2))),
            end=float(s["end"]),
            scales=_decode_scales(s["scales"]),
            period=_optional(s["period"]),
            fronts=tuple(map(_decode_front, s["fronts"])),
            paths=tuple(map(network, s["paths"])),
            charts=tuple(
                Chart(
                    int(family),
                    int(variable),
                    float(offset),
                    float(rate),
                    any(more[:1]),
                    float(sum(more[1:])),
                )
                for family, variable, offset, rate, *more in s["charts"]
            ),
            patches=tuple(map(network, s["patches"])),
            last_birth=_optional(s["last_birth"]),
            **_decode_states(s, read),
        )
        for s in data["stages"]
    )
    for stage in stages:
        _check_stage(stage)
    return stages


def encode_captured(stage: CapturedStage, pack: Callable[[Array], Any]) -> Json:
    """Each kind of array is joined over the snapshots, and the counts of pieces and tracks part it again."""
    snapshots = stage.snapshots
    edges, means, changes, level = (
        np.concatenate([getattr(each, name) for each in snapshots])
        for name in ("edges", "means", "changes", "level")
    )
    places, edges = np.unique(edges, return_inverse=True)
    arrays = {"places": places, "edges": edges.astype(np.uint32), "means": means, "changes": changes}
    arrays |= {"level": level.astype(np.uint8), "tracks": np.concatenate(stage.tracks)}
    return {
        "scales": _encode_scales(stage.scales),
        "times": [each.t for each in snapshots],
        "pieces": [len(each.level) for each in snapshots],
        "fronts": [*map(len, stage.tracks)],
        **{name: pack(array) for name, array in arrays.items()},
        **_encode_states(stage, pack),
    }


def decode_captured(data: Json, read: Callable[[Any], Array], bed: Outline | None) -> CapturedStage:
    """Data that make no stage raise a LookupError, TypeError or ValueError."""

    def parted(name: str, counts: Sequence[int], *columns: int) -> list[Array]:
        array = read(data[name])
        if array.shape != (sum(counts), *columns) or min(counts) < 0:
            raise ValueError(f"a captured stage's {name} do not match their counts")
        return np.split(array, np.cumsum(counts)[:-1])

    scales, times, counts = _decode_scales(data["scales"]), [*map(float, data["times"])], data["pieces"]
    values = (parted(name, counts, len(scales.state)) for name in ("means", "changes"))
    level = [flags > 0 for flags in parted("level", counts)]
    places = read(data["places"])
    edges = [places[numbers.astype(int)] for numbers in parted("edges", [n + 1 for n in counts])]
    snapshots = [*starmap(Snapshot, zip(times, edges, *values, level, strict=True))]
    tracks = parted("tracks", data["fronts"], 5)
    known = all(np.isin(each[:, 0], range(len(KINDS))).all() for each in tracks)
    if not (known and min(counts) > 0 and len(tracks) == len(times) - 1 and (np.diff(times) > 0).all()):
        raise ValueError("a captured stage's snapshots do not fit together")
    return CapturedStage(snapshots, tracks, scales, bed, **_decode_states(data, read))


def _encode_states(stage: Stage | CapturedStage, pack: Callable[[Array], Any]) -> Json:
    return {"states": pack(stage.states)} if stage.states.shape[1] > 1 else {}


def _decode_states(data: Json, read: Callable[[Any], Array]) -> dict[str, Array]:
    return {"states": read(data["states"])} if "states" in data else {}


def _encode_scales(scales: Scales) -> list[float]:
    return [float(scales.length), float(scales.speed), *scales.state.tolist()]


def _decode_scales(numbers: Sequence[float]) -> Scales:
    return Scales(float(numbers[0]), float(numbers[1]), np.array(numbers[2:], float))


def plain(data: Any) -> Any:
    """`data` as JSON would give it back: lists for tuples, and Python's numbers for NumPy's."""
    if isinstance(data, Mapping):
        return {key: plain(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [plain(value) for value in data]
    return data.tolist() if isinstance(data, np.generic | np.ndarray) else data


def _encode_front(front: Front) -> Json:
    """Evaluation needs the kind and x. The other fields serve only to resume with the same release."""
    return {"kind": front.kind, "x": front.x, "notes": {name: getattr(front, name) for name in _FRONT_NOTES}}


def _decode_front(data: Json) -> Front:
    notes = {name: value for name, value in data["notes"].items() if name in _FRONT_NOTES}
    return Front(kind=str(data["kind"]), x=float(data["x"]), **notes)


def _optional(number: Any) -> float | None:
    return None if number is None else float(number)


def _check_basis(basis: Basis) -> None:
    sizes = [basis.inputs, *map(len, basis.biases)]
    shapes = [array.shape for array in (*basis.kernels, *basis.biases, basis.mixing)]
    if shapes != [*pairwise(sizes), *zip(sizes[1:]), (1 + sizes[0] + sizes[-1], basis.width)]:
        raise ValueError("a network's layers do not fit together")


def _check_stage(stage: Stage) -> None:
    count, size = len(stage.patches), len(stage.scales.state)
    if not (count and len(stage.charts) == count and len(stage.fronts) == len(stage.paths) == count + 1):
        raise ValueError("a stage's fronts do not match its subdomains")
    if not (stage.start <= stage.end < np.inf and stage.clock.span > 0):
        raise ValueError("a stage ends before it starts")
    # Each network with its numbers of inputs and outputs.
    wanted = [(path, 1, 1) for path in stage.paths]
    wanted += [
        (patch, 2, size + chart.moves) for patch, chart in zip(stage.patches, stage.charts, strict=True)
    ]
    for net, inputs, outputs in wanted:
        shape = (prod(basis.width for basis in net.bases), outputs)
        if sum(basis.inputs for basis in net.bases) != inputs or net.weights.shape != shape:
            raise ValueError("a network's layers do not fit together")
