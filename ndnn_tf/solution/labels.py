"""Units, dates and clock times on plots."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, Locator

from ndnn_tf.problem.units import DAY
from ndnn_tf.solution.base import SolutionBase

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_CLOCK_FORMATS = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]  # By the step between ticks.
_FIRST_FORMATS = ["%Y", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M:%S"]  # For one that begins a larger step.
_SHORTEST = 10  # Seconds. Over a shorter run, a clock would hardly move.


def label(solution: SolutionBase, name: str) -> str:
    unit = re.sub(
        r"(?:\^|\*\*)(-?\d+)", lambda power: power[1].translate(_RAISED), solution.units.get(name, "")
    )
    return f"{name} ({unit})" if unit else name


def at_time(solution: SolutionBase, t: float) -> str:
    if not _has_clock(solution):
        return f"t = {t:.4g} {solution.units.get('t', '')}".strip()
    moment = solution.all_units.moment_of(t)
    return f"{moment.day} {moment:%b %H:%M:%S}".removesuffix(":00")


def show_time(solution: SolutionBase, axis: Axis) -> None:
    """Labels an axis of t. Its data stay numbers even if its ticks are dates, so more can be drawn on it."""
    if not _has_clock(solution):
        axis.set_label_text(label(solution, "t"))
        return
    ticks = _Ticks(solution)
    axis.set_major_locator(ticks)
    axis.set_major_formatter(_TickLabels(ticks))
    axis.set_label_text(f"time, from {solution.all_units.moment_of(0):%d %b %Y}".replace(" 0", " "))


def _has_clock(solution: SolutionBase) -> bool:
    return solution.start is not None and solution.t_end * solution.all_units.seconds >= _SHORTEST


class _Ticks(Locator):
    def __init__(self, solution: SolutionBase) -> None:
        units = solution.all_units
        self.origin = float(dates.date2num(units.moment_of(0).replace(tzinfo=None)))
        self.days, self.on_dates = units.seconds / DAY, dates.AutoDateLocator(minticks=3, maxticks=8)

    def __call__(self) -> Any:
        assert self.axis is not None
        limits = dates.num2date(self.origin + self.days * np.sort(self.axis.get_view_interval()))
        times = (np.asarray(self.on_dates.tick_values(*limits)) - self.origin) / self.days
        # A date's float is good to a microsecond, by which a tick at the start could fall off the axis.
        return np.round(times * self.days * DAY, 3) / (self.days * DAY)


class _TickLabels(Formatter):
    def __init__(self, ticks: _Ticks) -> None:
        self.ticks = ticks
        self.on_dates = dates.ConciseDateFormatter(ticks.on_dates, None, _CLOCK_FORMATS, None, _FIRST_FORMATS)

    def __call__(self, t: float, pos: int | None = None) -> str:
        return str(self.on_dates.format_data_short(self.ticks.origin + self.ticks.days * t))

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        return self.on_dates.format_ticks([self.ticks.origin + self.ticks.days * t for t in values])
