"""Cutting smooth regions into subdomains that small networks can fit, and sizing those networks."""

from collections.abc import Container
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ndnn_tf.geometry.decomposition import Decomposition, Subdomain
from ndnn_tf.geometry.fronts import BOUNDARY, SEAM, Front
from ndnn_tf.numerics.arrays import ROUND_OFF
from ndnn_tf.planning.charts import Fit, best_fit, halted
from ndnn_tf.planning.cuts import steer_cuts
from ndnn_tf.planning.forcing import forcing_fit, turns_sonic
from ndnn_tf.planning.reach import within_reach
from ndnn_tf.planning.resting import CROWD
from ndnn_tf.waves.branching import is_plateau
from ndnn_tf.waves.nodes import stirred_by_nodes
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.shores import runs_thin
from ndnn_tf.waves.strength import data_change, rise
from ndnn_tf.waves.unrest import HELD, travelling, unrest

SPLITTABLE = 10  # In narrowest widths: the halves of less would count as closed.
_DEEPEST_SPLIT = 30
_MOST_DIGITS = 9  # Round-off in the features leaves no more to gain from width.
_PER_DIGIT_IN_TIME = 1.6  # Features in τ for each digit, over a stage of the usual length.
_PER_DIGIT_IN_SPACE = 3.6  # Features in ξ for each digit, beyond which splitting is cheaper.
_WIDEST_RANGE = (18, 24)  # Narrower networks need too many seams, and wider ones solve slowly.
_SPARE_IN_TIME = 7  # Past so many more features in τ, a shorter stage is cheaper.
_ROOM = 3  # The state grows more intricate during a stage, so a fit leaves so many features spare.
_SLIVER = 0.1  # A piece this much shorter than its neighbour is always worth trying to join.
_JOINABLE = 1.5  # Pieces that together need more than this many widest fits will not fit as one.
_LEAST_SLOPE = 1e-9  # Lets flat pieces share the parameter by their lengths.
_LEAST_SHARE = 0.02  # Of the parameter, so that each part of a joined profile gets samples.
_PER_CROSSING = 50  # A misfit to a slope that a source holds leaves so many times its size in each crossing.
_FINEST = 1e-11  # Round-off in the features leaves no more to gain.
# A `dense` network under a gradient optimizer fits like so many features, and its noise must count for less.
_DENSE_FIT = (8, 0.05)
_PIECE_ERROR = 0.1  # Of the fit error, as many pieces add theirs.


@dataclass(frozen=True)
class Widths:
    """The numbers of features that suit a tolerance."""

    least_in_space: int
    most_in_space: int
    usual_in_time: int
    most_in_time: int

    @staticmethod
    def suiting(setting: Setting) -> "Widths":
        digits = min(setting.thresholds.digits, _MOST_DIGITS)
        in_time = round(_PER_DIGIT_IN_TIME * digits) + 1
        # A forced system has waves everywhere, so each seam is one more front that they cross.
        in_space = np.inf if setting.law.scatters else _PER_DIGIT_IN_SPACE * digits
        return Widths(
            round(digits) + 2,
            int(np.clip(in_space, *_WIDEST_RANGE)),
            in_time,
            in_time + _SPARE_IN_TIME,
        )


@dataclass(frozen=True, eq=False)
class _Piece:
    left: Front
    subdomain: Subdomain
    right: Front
    fit: Fit


def mesh(
    setting: Setting, decomposition: Decomposition, span: float, recut: bool = True, dense: bool = False
) -> Decomposition:
    """Give each subdomain its chart and widths; if `recut`, first join and split them at seams."""
    if decomposition.period is not None:
        physical = [j for j, front in enumerate(decomposition.fronts) if not front.cut]
        decomposition = decomposition.turned(physical[0] if physical else 0)
    mesher = _Mesher(setting, decomposition, span)
    if dense:
        mesher.widest_fit, mesher.finer = _DENSE_FIT
    fronts = decomposition.fronts
    pieces: list[_Piece] = []
    for left, subdomain, right in zip(fronts, mesher.decomposition.subdomains, fronts[1:], strict=False):
        piece = mesher.piece(left, subdomain, right)
        joined = (
            mesher.joined(pieces[-1], piece) if recut and pieces and left.kind == SEAM and left.cut else None
        )
        if joined is None:
            pieces.append(piece)
        else:
            pieces[-1] = joined
    if recut:
        pieces = [part for piece in pieces for part in mesher.split(piece)]
    thin = recut and mesher.thin
    charted = tuple(replace(p.subdomain, chart=replace(p.fit.chart, specific=thin)) for p in pieces)
    meshed = replace(decomposition, fronts=(pieces[0].left, *(p.right for p in pieces)), subdomains=charted)
    meshed = steer_cuts(setting, meshed)
    # A seam that has turned sweeps through a profile that was steady.
    edges = pairwise(meshed.fronts)
    pieces = [replace(p, left=left, right=right) for p, (left, right) in zip(pieces, edges, strict=True)]
    sized = (
        replace(s, widths=widths) for s, widths in zip(charted, mesher.widths(meshed, pieces), strict=True)
    )
    return replace(meshed, subdomains=tuple(sized))


def halves(subdomain: Subdomain, left: Front) -> tuple[Subdomain, Front, Subdomain]:
    first, second = (
        replace(subdomain, profile=subdomain.profile.part(*part), previous=None)
        for part in ((0, 0.5), (0.5, 1))
    )
    middle = float(second.profile.x[0])
    seam = Front(SEAM, left.x, middle, max(left.family, 0)) if subdomain.opens else Front(SEAM, middle)
    return first, seam, second


class _Mesher:
    def __init__(self, setting: Setting, decomposition: Decomposition, span: float) -> None:
        self.thin = any(runs_thin(setting, s) for s in decomposition.subdomains if not s.rest)
        self.decomposition = decomposition.woken() if self.thin else decomposition  # Every chart changes.
        self.setting, self.span, self.limits = setting, span, Widths.suiting(setting)
        self.widest_fit = self.limits.most_in_space - _ROOM
        crossings = setting.scales.travel(span) * setting.law.forced
        self.finer = float(
            np.clip(_PER_CROSSING * crossings, 1, max(setting.thresholds.fit_error / _FINEST, 1))
        )

    def piece(self, left: Front, subdomain: Subdomain, right: Front) -> _Piece:
        if subdomain.rest:
            return _Piece(left, subdomain, right, Fit(subdomain.chart, self._kept_widths(subdomain)[0], 0.0))
        times = self.decomposition.t, self.decomposition.t + self.span
        local = self.setting.between(left, right, self.decomposition.t)
        moving = travelling(self.setting, subdomain, (left, right), times[0])
        moving = 1 if moving > HELD else moving
        strained = times[0], times[0] + self.span * moving
        vertical = turns_sonic(self.setting, subdomain, (left, right), times)
        fit = best_fit(local, subdomain, (left, right), strained, self.widest_fit, self.finer, vertical)
        if moving < 1:
            fit = replace(fit, chart=halted(local, fit.chart, subdomain.profile, self.span * moving))
        if self.setting.problem.medium.in_space is not None and not (subdomain.opens or subdomain.dry):
            width, error = forcing_fit(self.setting, subdomain.profile, times, self.widest_fit)
            fit = replace(fit, width=max(fit.width, width), error=fit.error + error)
        return _Piece(left, subdomain, right, fit)

    def joined(self, first: _Piece, second: _Piece) -> _Piece | None:
        parts = first.subdomain, second.subdomain
        needs = [max(piece.fit.width, self._used_widths(piece.subdomain)[0]) for piece in (first, second)]
        if any(part.opens for part in parts) or parts[0].dry != parts[1].dry:
            return None
        # In a film, which weighs nothing in the loss, cuts can pass each other and leave no width at all.
        lengths = [max(part.profile.width / self.setting.scales.length, ROUND_OFF) for part in parts]
        sliver = min(lengths) < _SLIVER * max(lengths)
        if sum(needs) > _JOINABLE * self.widest_fit and not sliver:
            return None
        rises = [rise(self.setting.scales, part) for part in parts]
        share = (
            lengths[0] / sum(lengths)
            + (rises[0] + _LEAST_SLOPE * lengths[0]) / (sum(rises) + _LEAST_SLOPE * sum(lengths))
        ) / 2
        profile = parts[0].profile.joined(
            parts[1].profile, float(np.clip(share, _LEAST_SHARE, 1 - _LEAST_SHARE))
        )
        chart = parts[share < 0.5].chart
        whole = self.piece(first.left, Subdomain(profile, dry=parts[0].dry, chart=chart), second.right)
        return whole if whole.fit.error <= self.setting.thresholds.unseen_error * _PIECE_ERROR else None

    def split(self, piece: _Piece, depth: int = 0) -> list[_Piece]:
        if piece.fit.error <= _PIECE_ERROR * self.setting.thresholds.fit_error or depth == _DEEPEST_SPLIT:
            return [piece]
        if (
            not piece.subdomain.opens
            and piece.subdomain.profile.width < SPLITTABLE * self.setting.thresholds.narrowest
        ):
            return [piece]
        first, seam, second = halves(piece.subdomain, piece.left)
        parts = self.piece(piece.left, first, seam), self.piece(seam, second, piece.right)
        return [smaller for part in parts for smaller in self.split(part, depth + 1)]

    def widths(self, meshed: Decomposition, pieces: list[_Piece]) -> list[tuple[int, int]]:
        limits, law = self.limits, self.setting.law
        steady = [self._was_steady(piece) for piece in pieces]
        stirred = [
            not calm and (self._is_driven(piece) or (piece.fit.width > 1 and not piece.subdomain.opens))
            for piece, calm in zip(pieces, steady, strict=True)
        ]
        # Subdomains that open from one point share what stirs any of their neighbours, and waves cross posts.
        count = len(pieces)
        order = list(range(count)) * (1 if self.decomposition.period is None else 2)
        near: Container[int] = range(count)
        if count >= CROWD and law.forced:
            near = within_reach(self.setting, meshed, self.span, stirred)
        for sweep in (order, order[::-1]):
            for before, i in pairwise(sweep):
                stirred[i] |= stirred[before] and (
                    pieces[i].subdomain.opens or (pieces[max(i, before)].left.pinned and i in near)
                )
        widths = []
        for i, piece in enumerate(pieces):
            touched = law.breeds_waves and not steady[i] and any(stirred[max(i - 1, 0) : i + 2])
            where = self.setting, piece.subdomain, (piece.left, piece.right), self.decomposition.t
            if piece.subdomain.rest:
                widths.append(self._kept_widths(piece.subdomain))
            elif piece.subdomain.dry or is_plateau(*where):
                widths.append((1, 1))
            elif stirred[i] or touched or piece.fit.chart.variable >= 0:
                needed = max(
                    piece.fit.width + 2, self._used_widths(piece.subdomain)[0] + 1, limits.least_in_space
                )
                widths.append((min(needed, limits.most_in_space), limits.usual_in_time))
            else:
                # A fan's residual involves its slope, which needs a little more than its values do.
                widths.append((piece.fit.width + 2 * (piece.fit.width > 2), 1))
        return widths

    def _is_driven(self, piece: _Piece) -> bool:
        """Whether a source, a shedding shock or changing boundary data act on the subdomain."""
        problem, t, edges = self.setting.problem, self.decomposition.t, (piece.left, piece.right)
        if piece.left.sheds_to(1) or piece.right.sheds_to(-1) or problem.medium.in_time is not None:
            return True
        if not self.setting.places.layered and (
            any(edge.free or edge.speed for edge in edges)
            or unrest(self.setting, piece.subdomain, edges, t) > self.setting.thresholds.weakest_wave
        ):
            return True
        return any(
            (edge.kind == BOUNDARY and data_change(end, t)) or (edge.gate and edge.x in self._stirred_ports)
            for edge, end in zip(edges, problem.boundaries, strict=True)
        )

    @cached_property
    def _stirred_ports(self) -> set[float]:
        return stirred_by_nodes(self.setting, self.decomposition, self.span)

    def _kept_widths(self, subdomain: Subdomain) -> tuple[int, int]:
        assert self.decomposition.before and subdomain.previous is not None
        in_space, in_time = self.decomposition.before.patches[subdomain.previous].bases
        return in_space.width, in_time.width

    def _used_widths(self, subdomain: Subdomain, magnify: float = 1.0) -> tuple[int, int]:
        """How many features the subdomain's last network really used."""
        before = self.decomposition.before
        if before is None or subdomain.previous is None or not before.patches[subdomain.previous].separable:
            return 0, 0
        used = (
            np.abs(before.modes(subdomain.previous)).max(axis=2) * magnify > self.setting.thresholds.fit_error
        )
        in_space, in_time = np.nonzero(used)
        return int(in_space.max(initial=0)) + 1, int(in_time.max(initial=0)) + 1

    def _was_steady(self, piece: _Piece) -> bool:
        """Whether the subdomain did not change in τ during the last stage, and no event has touched it."""
        if piece.subdomain.rest:
            return self._kept_widths(piece.subdomain)[1] == 1
        before = self.decomposition.before
        if before is None or None in (piece.left.previous, piece.right.previous) or self._is_driven(piece):
            return False
        old, count = piece.subdomain.previous, len(before.patches) + (before.period is None)
        edges = piece.left.previous, piece.right.previous
        if piece.fit.width > 1 and (old is None or edges != (old, (old + 1) % count)):
            return False  # Another front has taken over, and may eat into the profile.
        longer = max(1.0, self.span / before.clock.span)
        return not piece.fit.chart.moves and self._used_widths(piece.subdomain, longer)[1] == 1
