"""The file of a saved solution: a zip archive of JSON and numbers, which docs/solutions.md describes."""

import errno
import io
import json
import os
import secrets
import stat
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.outline import Outline
from ndnn_tf.geometry.events import Event
from ndnn_tf.geometry.snapshots import CapturedStage
from ndnn_tf.solution.encoding import (
    Json,
    Packer,
    decode_captured,
    decode_stages,
    encode_captured,
    encode_stages,
    plain,
    unpack,
)
from ndnn_tf.solution.slices import AnyStage
from ndnn_tf.solution.solution import Solution
from ndnn_tf.solution.tangents import decode_sensitivities, encode_sensitivities

_FORMAT, _VERSION = "ndnn-solution", 3
_CONTENTS, _NUMBERS = "solution.json", "numbers.f64"
_MOST_BYTES = {_CONTENTS: 2**29, _NUMBERS: 2**33}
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


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file to write, whose contents reach `path` only once they are whole."""
    try:
        old = os.stat(path) if os.path.exists(path) else None
        if old is None or stat.S_ISREG(old.st_mode):
            with _draft(Path(os.path.realpath(path)), old) as file:
                yield file
        else:  # A pipe or a device must stay what it is, and cannot seek.
            with io.BytesIO() as whole:
                yield whole
                Path(path).write_bytes(whole.getvalue())
    except OSError as error:
        # The draft's name would mean nothing to the user.
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None


@contextmanager
def _draft(target: Path, old: os.stat_result | None) -> Iterator[BinaryIO]:
    """It takes the place of `target` once it is on the disk, with the owner and mode of an `old` file."""
    if old is not None and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    draft = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.draft")
    try:
        with open(draft, "xb", opener=partial(os.open, mode=0o666 if old is None else 0o600)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if old is not None:
            for owner in (-1, old.st_gid), (old.st_uid, -1):
                with suppress(AttributeError, OSError):  # Not everyone may, and Windows cannot.
                    os.chown(draft, *owner)
            draft.chmod(stat.S_IMODE(old.st_mode))
        draft.replace(target)
    finally:
        if os.path.exists(draft):
            draft.unlink()


def save(solution: Solution, path: str | os.PathLike[str]) -> None:
    pack, history = Packer(), solution.history
    contents = {
        "format": _FORMAT,
        "version": _VERSION,
        "law": solution.law_description,
        "domain": solution.domain,
        "status": solution.status,
        "error_estimate": solution.error_estimate,
        "conservation_defect": solution.conservation_defect,
        "events": [[event.t, event.x, event.kind] for event in solution.event_list],
        "history": {"columns": list(history), "rows": pack(history.to_numpy(float))},
        "checkpoint": solution.checkpoint,
        "remarks": solution.remarks,
        "captured": [
            encode_captured(each, pack) for each in solution.stages if isinstance(each, CapturedStage)
        ],
    }
    if solution.sensitivities:
        contents["derivatives"] = encode_sensitivities(solution.sensitivities, pack)
    text = json.dumps(
        plain(contents) | encode_stages(solution.tracked, pack, merge=True), separators=(",", ":")
    )
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        # A bare ZipInfo has a fixed date, so equal solutions make equal files.
        archive.writestr(zipfile.ZipInfo(_CONTENTS), text)
        archive.writestr(zipfile.ZipInfo(_NUMBERS), pack.block)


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
                contents = json.loads(_member(archive, _CONTENTS)) if _CONTENTS in archive.namelist() else {}
                if contents.get("format") != _FORMAT:
                    raise foreign
                if contents["version"] > _VERSION:
                    raise ProblemError(
                        f"{path} has format version {contents['version']}, newer than the {_VERSION} that "
                        "this release reads. Upgrade ndnn-tf."
                    )
                return _solution(contents, _member(archive, _NUMBERS))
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
    return Solution(
        law,
        (start, end),
        stages,
        tuple(Event(float(t), float(x), str(kind)) for t, x, kind in contents["events"]),
        tuple(_row(columns, row) for row in table.tolist()),
        float(contents["error_estimate"]),
        float(contents["conservation_defect"]),
        str(contents["status"]),
        contents["checkpoint"],
        tuple(map(str, contents.get("remarks", ()))),
        decode_sensitivities(derivatives, partial(unpack, block), tracked, len(contents["events"])),
    )


def _row(columns: list[str], values: list[float]) -> dict[str, Any]:
    return {**dict(zip(columns, values, strict=True)), "stage": int(values[0]), "epoch": int(values[1])}
