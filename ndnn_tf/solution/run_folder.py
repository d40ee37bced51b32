"""The folder of one run: which files are ours, and the checkpoint that a resumed solve starts from."""

import io
import os
import tempfile
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, Self

import filelock
import pandas as pd

from ndnn_tf.errors import ProblemError
from ndnn_tf.messages import shown
from ndnn_tf.solution.solution import Solution
from ndnn_tf.solution.storage import read
from ndnn_tf.solution.writing import replacing

SOLUTION, METRICS, EVENTS = "solution.ndnn", "metrics.csv", "events.csv"
FIGURES = ("spacetime.png", "profiles.png", "losses.png", "graph.png")
# It tells our TensorBoard files from those of a user's callback.
TENSORBOARD_SUFFIX = ".solve"
TENSORBOARD_FILES = f"events.out.tfevents.*{TENSORBOARD_SUFFIX}"
STAGE_FILES = "stage-*.checkpoint"
# What a resumed run makes anew. Drafts are left by a kill in the middle of a write.
_REMADE = (*FIGURES, TENSORBOARD_FILES, ".*.????????.draft")
_ALL = (STAGE_FILES, SOLUTION, METRICS, EVENTS, *_REMADE)
# The system holds the lock for a living process only, so the file that stays behind locks nothing.
_LOCK = ".lock"
# Its checkpoints have no "version".
_FIRST_RELEASE = "0.1.0"


class RunFolder:
    """The output folder of one solve. An earlier run in it is an error, unless resumed or overwritten.

    Constructing one writes nothing. From `prepare` until `release`, or the end of a `with`, the folder is
    locked against other runs.
    """

    def __init__(self, path: str | os.PathLike[str], resume: bool, overwrite: bool) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise ProblemError(f"log_dir must name a folder, such as 'logs/merge', but it is {shown(path)}.")
        self.path, self.resume = Path(path).expanduser(), resume
        if resume and overwrite:
            raise ProblemError("resume continues the earlier run and overwrite removes it. Choose one.")
        if os.path.exists(self.path) and not self.path.is_dir():
            raise ProblemError(f"{self.path} is a file. Name a folder for the run.")
        if not (resume or overwrite) and (found := self._find(*_ALL)):
            raise ProblemError(
                f"{self.path} already exists and holds an earlier run ({found[0].name}). Choose another "
                "folder, continue the run with --resume (resume=True), or replace it with --overwrite "
                "(overwrite=True)."
            )
        self._lock: filelock.BaseFileLock | None = None
        self._seen = self._state()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.release()

    def stage_file(self, stage: int) -> Path:
        return self.path / STAGE_FILES.replace("*", f"{stage:05}")

    def earlier(self, settings: Mapping[str, Any]) -> Solution | None:
        """The saved part of the run to resume, or None. Raises if that run had other `settings`."""
        if not (self.resume and (self.path / SOLUTION).exists()):
            return None
        solution = read(self.path / SOLUTION)
        if solution.checkpoint is None:
            return None
        self._require_same(solution.checkpoint.get("settings"), settings)
        stages, events, rows = list(solution.stages), list(solution.event_list), list(solution.epoch_rows)
        for stage in count(len(stages)):
            if not self.stage_file(stage).exists():
                break
            solution = read(self.stage_file(stage))
            stages += solution.stages
            events += solution.event_list
            rows += solution.epoch_rows
        return replace(solution, stages=tuple(stages), event_list=tuple(events), epoch_rows=tuple(rows))

    def prepare(self, resuming: bool) -> None:
        """Lock the folder and delete an earlier run's files, except those that resuming needs."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.path).close()
            self._take()
            self.remove(*(_REMADE if resuming else _ALL))
        except OSError as error:
            raise ProblemError(
                f"Cannot write in {self.path}: {error.strerror}. Close any program that holds one of its "
                "files open, or choose another folder."
            ) from None

    def release(self) -> None:
        if self._lock is not None:
            self._lock.release()

    def remove(self, *patterns: str) -> None:
        for file in self._find(*patterns, *map(_spare, patterns)):
            file.unlink(missing_ok=True)

    def write(self, name: str, content: bytes) -> None:
        with replacing(self.path / name) as file:
            file.write(content)

    def keep(self, name: str, write: Callable[[str], None]) -> None:
        """Call `write(name)`. If a program holds that file open, write `<stem>.new<suffix>` and warn."""
        try:
            write(name)
        except PermissionError:
            write(_spare(name))
            warnings.warn(
                f"{self.path / name} cannot be replaced, as when another program holds it open. "
                f"The run's final version is {_spare(name)}.",
                stacklevel=2,
            )

    def keep_bytes(self, name: str, content: bytes) -> None:
        self.keep(name, lambda free: self.write(free, content))

    def _take(self) -> None:
        self._lock = filelock.FileLock(self.path / _LOCK, thread_local=False)
        try:
            self._lock.acquire(blocking=False)
        except filelock.Timeout:
            raise ProblemError(
                f"{self.path} is in use by another run. Choose another folder, or wait until that run ends."
            ) from None
        if self._state() != self._seen:
            self.release()
            raise ProblemError(
                f"Another run has written to {self.path} since this one started. Choose another folder."
            )

    def _state(self) -> dict[Path, int]:
        """When each of our files was last written."""
        state = {}
        for file in self._find(*_ALL):
            with suppress(FileNotFoundError):  # A running solve has just removed it.
                state[file] = file.stat().st_mtime_ns
        return state

    def _find(self, *patterns: str) -> list[Path]:
        return [file for pattern in patterns for file in self.path.glob(pattern)]

    def _require_same(self, before: Mapping[str, Any] | None, now: Mapping[str, Any]) -> None:
        if before is None:
            cause = f"its {SOLUTION} was saved by hand, and does not say how it was made"
        elif (release := before.get("version", _FIRST_RELEASE)) != now["version"]:
            # A checkpoint holds the solver's inner state, and even a problem's fingerprint may have changed.
            raise ProblemError(
                f"Cannot resume the run in {self.path}, as release {release} of ndnn-tf wrote it and this is "
                f"{now['version']}. It is untouched, and load still opens it. Finish it with {release}, "
                "choose another folder, or start again with --overwrite (overwrite=True)."
            )
        elif before.get("problem") != now["problem"]:
            cause = "it solved a different problem (the law, domain, t_end or data differ)"
        elif changes := _changes(before, now):
            cause = f"its settings were different: {'; '.join(changes)}"
        else:
            return
        raise ProblemError(
            f"Cannot resume the run in {self.path}, as {cause}. Resume with the same problem and settings, "
            "choose another folder, or start again with --overwrite (overwrite=True)."
        )


def _spare(name: str) -> str:
    stem, suffix = os.path.splitext(name)
    return f"{stem}.new{suffix}"


def _changes(before: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """Descriptions of the first two settings that differ, for a message."""
    changes = []
    for name, value in now.items():
        old = before.get(name)
        if isinstance(old, dict) and isinstance(value, dict) and old.keys() == value.keys():
            changes += [f"{name}'s {change}" for change in _changes(old, value)]
        elif old != value:
            changes.append(f"{name} was {shown(old)} and is now {shown(value)}")
    return changes[:2]


def as_csv(table: pd.DataFrame) -> bytes:
    return str(table.to_csv(index=False, lineterminator="\n")).encode()


def as_png(figure: Any) -> bytes:
    with io.BytesIO() as file:
        figure.savefig(file, format="png")
        return file.getvalue()
