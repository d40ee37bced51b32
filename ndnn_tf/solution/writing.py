"""Writing a saved solution: a zip archive of JSON and numbers, which docs/solutions.md describes."""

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
from pathlib import Path
from typing import BinaryIO

from ndnn_tf.geometry.snapshots import CapturedStage
from ndnn_tf.solution.base import SolutionBase
from ndnn_tf.solution.encoding import (
    Packer,
    encode_captured,
    encode_stages,
    plain,
)
from ndnn_tf.solution.tangents import encode_sensitivities

FORMAT, VERSION = "ndnn-solution", 3
CONTENTS, NUMBERS = "solution.json", "numbers.f64"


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


def save(solution: SolutionBase, path: str | os.PathLike[str]) -> None:
    pack, history = Packer(), solution.history
    contents = {
        "format": FORMAT,
        "version": VERSION,
        "law": solution.law_description,
        "domain": solution.line,
        **({"route": [solution.route.names, solution.route.ways]} if solution.route else {}),
        "status": solution.status,
        "error_estimate": solution.error_estimate,
        "conservation_defect": solution.conservation_defect,
        "events": [[e.t, e.x, e.kind, *[e.link] * bool(e.link)] for e in solution.event_list],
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
        archive.writestr(zipfile.ZipInfo(CONTENTS), text)
        archive.writestr(zipfile.ZipInfo(NUMBERS), pack.block)
