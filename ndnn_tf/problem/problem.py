"""A problem: a law, a domain, and initial and boundary data."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.parsing import parse_number
from ndnn_tf.laws import Law
from ndnn_tf.messages import shown, unknown, within
from ndnn_tf.problem.segments import (
    Segment,
    admissible_segments,
    build_segments,
    constant_segment,
    largest_values,
)

Kind = Literal["open", "wall", "periodic", "given"]
_NAMED_KINDS: dict[str, Kind] = {"open": "open", "wall": "wall", "periodic": "periodic"}
_SIDES = ("left", "right")


@dataclass(frozen=True)
class Boundary:
    """One end of the domain. `segments` give the state outside it in t; a wall or a seam has none."""

    kind: Kind
    segments: tuple[Segment, ...] = ()


@dataclass(frozen=True, eq=False)
class Problem:
    """A conservation law on `domain = (a, b)` from t = 0 to `t_end`. Bad input raises ProblemError at once.

    `initial` is a number, a formula or a function of x; a sequence of those, one for each conserved
    variable; a dict of them by name, conserved or primitive; or a `Piecewise`. Jumps and kinks inside a
    formula or a function are found unasked.

    `left` and `right` are "open", "wall", "periodic", or the state outside that end, given like `initial`
    but in t.
    """

    law: Law
    domain: tuple[float, float]
    t_end: float
    initial: Any
    left: Any = "open"
    right: Any = "open"
    segments: tuple[Segment, ...] = field(init=False, repr=False)
    boundaries: tuple[Boundary, Boundary] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.law, Law):
            raise ProblemError(
                f"law must be a law such as Burgers() or CustomLaw(flux), got {shown(self.law)}."
            )
        with within("domain"):
            object.__setattr__(self, "domain", _interval(self.domain))
        with within("t_end"):
            object.__setattr__(self, "t_end", parse_number(self.t_end))
        if self.t_end <= 0:
            raise ProblemError(f"t_end must be positive, got {self.t_end:g}.")
        with within("initial data"):
            segments = build_segments(self.initial, self.law, "x", *self.domain)
            largest = largest_values(segments)
            if self.law.can_dry and largest[0] == 0:
                raise ProblemError("the bed is dry everywhere; give the water a depth somewhere.")
            object.__setattr__(self, "segments", admissible_segments(segments, self.law, "x", largest))
        left, right = (self._boundary(side) for side in _SIDES)
        if (left.kind == "periodic") != (right.kind == "periodic"):
            raise ProblemError(
                f"the left boundary is {left.kind} and the right is {right.kind}; make both periodic."
            )
        object.__setattr__(self, "boundaries", (left, right))

    @property
    def periodic(self) -> bool:
        return self.boundaries[0].kind == "periodic"

    def fingerprint(self) -> str:
        """A digest of the law, the domain and samples of the data, the same in every process."""
        kinds = [boundary.kind for boundary in self.boundaries]
        digest = hashlib.sha256(repr((self.law.describe(), self.domain, self.t_end, kinds)).encode())
        for segments in (self.segments, *(boundary.segments for boundary in self.boundaries)):
            for segment in segments:
                # Rounded, since the last bits may depend on the processor and the number of threads.
                values = segment.sample(1025)[1]
                scale = np.abs(values).max(axis=0)
                digest.update(" ".join(f"{number:.11e}" for number in (segment.end, *scale)).encode())
                digest.update(np.rint(1e8 * values / np.where(scale, scale, 1)).astype("<i8").tobytes())
        return digest.hexdigest()

    def _boundary(self, side: str) -> Boundary:
        data = getattr(self, side)
        with within(f"{side} boundary"):
            kind = _kind(data)
            if kind == "wall" and self.law.mirror is None:
                raise ProblemError(
                    f'a wall needs a mirror state, and the law {self.law.name} has none. Use "open" or given'
                    " values, or give your own law a mirror."
                )
            if kind == "open":
                end = _SIDES.index(side)
                state = self.segments[-end].values(np.array([self.domain[end]]))[0]
                return Boundary(kind, (constant_segment(0.0, self.t_end, state),))
            if kind == "given":
                segments = build_segments(data, self.law, "t", 0.0, self.t_end)
                largest = largest_values(self.segments + segments)
                return Boundary(kind, admissible_segments(segments, self.law, "t", largest))
            return Boundary(kind)


def _kind(data: object) -> Kind:
    word = data.strip().lower() if isinstance(data, str) else ""
    if word in _NAMED_KINDS:
        return _NAMED_KINDS[word]
    # Any longer word is no formula in t.
    if len(word) > 2 and word.isalpha():
        raise unknown("boundary", data, _NAMED_KINDS)
    return "given"


def _interval(domain: Any) -> tuple[float, float]:
    if not isinstance(domain, list | tuple | np.ndarray) or not np.iterable(domain) or len(domain) != 2:
        raise ProblemError(f"expected the two ends, such as [0, 1], got {shown(domain)}.")
    start, end = map(parse_number, domain)
    if not 0 < end - start < np.inf:
        raise ProblemError(f"the left end must come first and the length be finite, got {shown(domain)}.")
    if end - start < 1e-8 * max(abs(start), abs(end)):
        raise ProblemError(
            f"{shown(domain)} is too short for its distance from 0; move the origin of x nearer."
        )
    return start, end
