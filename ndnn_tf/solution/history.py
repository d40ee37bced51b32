"""The rows of a solve's history, as `Solution.history` and metrics.csv both show them."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

COUNTERS = ("stage", "epoch")
LOSSES = ("loss", "residual", "rankine_hugoniot", "initial", "boundary")


def numbers_in(logs: Mapping[str, Any]) -> dict[str, float]:
    """The entries that are single numbers. A user's callback may put anything in Keras's logs."""
    numbers = {}
    for name, value in logs.items():
        with suppress(TypeError, ValueError):
            if isinstance(value, float) or (np.ndim(value) == 0 and np.asarray(value).dtype.kind in "biuf"):
                numbers[str(name)] = float(value)
    return numbers


def history_table(rows: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    """The usual columns, then any others as they first appear. An epoch that lacks one has NaN."""
    cleaned = [numbers_in(row) for row in rows]
    columns = dict.fromkeys([*COUNTERS, *LOSSES, *(name for row in cleaned for name in row)])
    return pd.DataFrame(cleaned, columns=list(columns), dtype=float).astype(dict.fromkeys(COUNTERS, int))
