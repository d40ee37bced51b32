"""A problem's data as they were stated, brought into its units."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

from ndnn_tf.laws import Law
from ndnn_tf.problem.units import Units


def in_units(stated: Mapping[str, Any], law: Law, units: Units) -> dict[str, Any]:
    """Those of a problem's fields that change when they are read in its units."""
    t_end = stated["t_end"]
    return {"t_end": units.time_of(t_end)} if isinstance(t_end, dt.date | dt.time) else {}
