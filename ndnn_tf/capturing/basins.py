"""A channel's cells as basins: each has the section at its centre, on a floor that keeps a lake level."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ndnn_tf.capturing.channel import ChannelScheme
from ndnn_tf.formulas.edges import margin
from ndnn_tf.numerics.arrays import Array
from ndnn_tf.problem.segments import values_at

_SAMPLES = 8  # Between two sections, or breaks of the data.
_HALVINGS = 50
_LEVEL = 0.01  # Water counts as level in a cell if a level surface would hold as much, to this share.


@dataclass(frozen=True, eq=False)
class Basins:
    """`located` gives the place whose section holds at any x, and how far the bed has risen past an open end.

    `mean` takes values at the quadrature `points` to each cell's mean, and `spread` leads back.
    """

    scheme: ChannelScheme
    centres: Array
    points: Array
    located: Callable[[Array], tuple[Array, Array]]
    mean: Callable[[Array], Array]
    spread: Callable[[Array], Array]

    def _sections(self, x: Array) -> tuple[Array, Array]:
        """The place of the section at x, and its lowest level."""
        places, rises = self.located(x)
        return places, self.scheme.law.bed(places) + rises

    def depths(self, areas: Array) -> Array:
        return self.scheme.law.depth(areas, self.located(self.centres)[0])

    def held(self, levels: Array, slopes: Array) -> Array:
        """The mean areas under straight surfaces, which have these levels at the centres."""
        places, bed = self._sections(self.points)
        surface = self.spread(levels) + self.spread(slopes) * (self.points - self.spread(self.centres))
        return self.mean(self.scheme.law.area(surface - bed, places))

    @cached_property
    def floor(self) -> Array:
        """The mean bed. But under water that starts level, the level less the depth of the mean area.

        The two differ as the square of the cell's width, which would be enough to stir a lake.
        """
        law, (places, bed) = self.scheme.law, self._sections(self.points)
        inside = (places == self.points) * 1.0
        areas = inside * _first_areas(self.scheme, places)
        total = self.mean(areas)
        level = self.mean(areas * (bed + law.depth(areas, places))) / np.where(total > 0, total, 1)
        held = self.held(level, 0 * level)
        return np.where(np.abs(held - total) < _LEVEL * total, level - self.depths(held), self.mean(bed))

    def arrays(self, faces: tuple[Array, Array]) -> dict[str, Array]:
        """What a step reads, given the low and the high `faces`. Sections are as `place_of` takes them."""
        survey, (centres, _) = self.scheme.survey, self._sections(self.centres)
        (low, first), (high, second) = map(self._sections, faces)
        names = {"section": centres, "low section": low, "high section": high}
        return {name: np.dot((1, 0.5), survey.place(x)) for name, x in names.items()} | {
            "reach share": np.minimum((high - low) / survey.length(survey.reach_at(centres)), 1),
            "face beds": np.column_stack([first, second]),
            "floor": self.floor,
        }


def _first_areas(scheme: ChannelScheme, x: Array) -> Array:
    order, areas = np.argsort(x, kind="stable"), np.empty(len(x))
    areas[order] = values_at(scheme.problem.segments, x[order])[:, 0]
    return areas


@lru_cache(maxsize=4)
def waterlines(scheme: ChannelScheme) -> Array:
    """Where water that starts at rest meets a surveyed point's depth. Between, its area is a polynomial."""
    problem, survey, gap = scheme.problem, scheme.survey, 8 * margin(*scheme.problem.domain)
    cuts = np.union1d([segment.start for segment in problem.segments], [*survey.joints, problem.domain[1]])
    cuts = cuts[(cuts >= problem.domain[0]) & (cuts <= problem.domain[1])]
    x = np.linspace(cuts[:-1] + gap, cuts[1:] - gap, _SAMPLES + 1, axis=1)[np.diff(cuts) > 4 * gap]
    x = x[~values_at(problem.segments, x.ravel())[:, 1].reshape(x.shape).any(axis=1)]
    if not x.size:
        return np.empty(0)

    def rows(x: Array) -> Array:
        areas = _first_areas(scheme, x.ravel()).reshape(x.shape)
        return np.asarray(survey.with_area(survey.place(x), areas).row - (areas <= 0))

    found = rows(x)
    first, second = found[:, :-1].ravel(), found[:, 1:].ravel()
    counts = np.abs(second - first)
    if not counts.any():
        return np.empty(0)
    low, high, least, rises = (
        np.repeat(each, counts)
        for each in (x[:, :-1].ravel(), x[:, 1:].ravel(), np.minimum(first, second), second > first)
    )
    passed = least + np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        beyond = (rows(middle) > passed) == rises
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return np.unique(low)
