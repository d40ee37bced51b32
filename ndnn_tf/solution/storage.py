"""Reading a saved solution, of this or any earlier format."""

import json
import os
import zipfile
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.outline import Outline
from ndnn_tf.geometry.events import Event
from ndnn_tf.solution.encoding import (
    Json,
    decode_captured,
    decode_stages,
    unpack,
)
from ndnn_tf.solution.routes import Route
from ndnn_tf.solution.slices import AnyStage
from ndnn_tf.solution.solution import Solution
from ndnn_tf.solution.tangents import decode_sensitivities
from ndnn_tf.solution.writing import CONTENTS, FORMAT, NUMBERS, VERSION

_MOST_BYTES = {CONTENTS: 2**29, NUMBERS: 2**33}
# What the zip and JSON readers and our own decoding raise on arbitrary bytes.
_DAMAGE = (
    zipfile.BadZipFile,
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


def load(path: str | os.PathLike[str]) -> Solution:
    """The solution in a file that `Solution.save` wrote, or in a run folder. It needs no TensorFlow.

    Raises:
        ProblemError: if the file is missing, damaged, of another kind or from a newer release.
    """
    if os.path.isdir(path):
        path = Path(path, "solution.ndnn")
    solution = read(path)
    if solution.stages and solution.stages[0].start != 0:
        raise ProblemError(f"{path} is only a part of a run's checkpoint. Load the run's solution.ndnn.")
    return solution


def read(path: str | os.PathLike[str]) -> Solution:
    """As `load`, for stages that may start at any time."""
    try:
        file = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise ProblemError(f"Cannot read {path}: {error.strerror}.") from None
    with file:
        foreign = ProblemError(f"{path} is not a saved solution. Give a file that solve or save wrote.")
        try:
            if file.read(2) != b"PK":
                raise foreign
            with zipfile.ZipFile(file) as archive:
                contents = json.loads(_member(archive, CONTENTS)) if CONTENTS in archive.namelist() else {}
                if contents.get("format") != FORMAT:
                    raise foreign
                if contents["version"] > VERSION:
                    raise ProblemError(
                        f"{path} has format version {contents['version']}, newer than the {VERSION} that "
                        "this release reads. Upgrade ndnn-tf."
                    )
                return _solution(contents, _member(archive, NUMBERS))
        except ProblemError:
            raise
        except _DAMAGE as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error) or "it is cut short"
            raise ProblemError(f"{path} is damaged ({cause[:200]}). Copy it again, or solve again.") from None


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    """Reading checks the CRC. Nothing is compressed, so a small file cannot swell in memory."""
    entry = archive.getinfo(name)
    if entry.compress_type != zipfile.ZIP_STORED:
        raise ValueError(f"{name} is compressed")
    if max(entry.file_size, entry.compress_size) > min(_MOST_BYTES[name], archive.start_dir):
        raise ValueError(f"{name} claims {entry.file_size:,} bytes")
    return archive.read(entry)


def _solution(contents: Json, block: bytes) -> Solution:
    tracked, law = decode_stages(contents, partial(unpack, block)), contents["law"]
    bed = Outline(law["bed"]) if "bed" in law else None
    captured = [decode_captured(each, partial(unpack, block), bed) for each in contents.get("captured", ())]
    stages: tuple[AnyStage, ...] = (*tracked, *captured)
    if any(before.end != after.start for before, after in pairwise(stages)):
        raise ValueError("its stages do not follow one another")
    sizes = {len(law["variables"]), len(law["primitives"]), *(len(stage.scales.state) for stage in stages)}
    if len(sizes) > 1 or not isinstance(law["name"], str):
        raise ValueError("its networks do not match its law")
    columns, table = contents["history"]["columns"], unpack(block, contents["history"]["rows"])
    if table.shape[1:] != (len(columns),) or columns[:2] != ["stage", "epoch"]:
        raise ValueError("its history does not match its columns")
    start, end = map(float, contents["domain"])
    derivatives = contents.get("derivatives", {"parameters": {}, "branches": []})
    solution = Solution(
        law,
        (start, end),
        stages,
        tuple(Event(float(t), float(x), *map(str, words)) for t, x, *words in contents["events"]),
        tuple(_row(columns, row) for row in table.tolist()),
        float(contents["error_estimate"]),
        float(contents["conservation_defect"]),
        str(contents["status"]),
        contents["checkpoint"],
        tuple(map(str, contents.get("remarks", ()))),
        decode_sensitivities(derivatives, partial(unpack, block), stages, len(contents["events"])),
    )
    return (
        solution.along(Route(law["links"], *map(tuple, contents["route"])))
        if "route" in contents
        else solution
    )


def _row(columns: list[str], values: list[float]) -> dict[str, Any]:
    return {**dict(zip(columns, values, strict=True)), "stage": int(values[0]), "epoch": int(values[1])}
