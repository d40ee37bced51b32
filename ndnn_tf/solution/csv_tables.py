"""A solution's tables as CSV files, with units in their headings and a clock beside each time."""

import sys
from pathlib import Path

import pandas as pd

from ndnn_tf.solution.base import SolutionBase
from ndnn_tf.solution.writing import replacing

_CLOCKS = {"t": "time", "t_min": "time_min", "t_max": "time_max"}


def write_table(solution: SolutionBase, table: pd.DataFrame, out: Path | None) -> None:
    """To standard output, if there is no file."""
    units = solution.with_units(table).attrs.get("units", {})
    if solution.start is not None:
        origin, seconds = pd.Timestamp(solution.start), solution.all_units.seconds
        for name in (name for name in _CLOCKS if name in table):
            table = table.assign(
                **{_CLOCKS[name]: origin + pd.to_timedelta((table[name] * seconds).round(), "s")}
            )
    table = table.rename(columns={name: f"{name} ({unit})" for name, unit in units.items() if unit})
    if out is None or out.is_char_device() or out.is_fifo():
        table.to_csv(out or sys.stdout, index=False, lineterminator="\n")
        sys.stdout.flush()
    else:
        with replacing(out) as file:
            table.to_csv(file, index=False, lineterminator="\n")
