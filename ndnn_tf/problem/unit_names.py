"""Units as people write them, read by pint."""

import math
import re
from functools import cache
from typing import Any

from ndnn_tf.errors import ProblemError
from ndnn_tf.messages import shown

Quantity = Any  # pint's. It is slow to import, so only a problem with units does.

_DEFINITIONS = (
    "vehicle = count = veh = car = pcu",
    "lane = count = ln",
    "vph = vehicle / hour",
    "cumec = meter ** 3 / second",
    "cfs = foot ** 3 / second = _ = cusec",
    "gpm = gallon / minute",
)
_DATUM = re.compile(
    r"(?<=m|t)\s*(a\.?m?\.?s\.?l|a\.?o\.?d|ahd|n\.?h?\.?n|nap|navd ?88|above .*)\.?$", re.IGNORECASE
)
_BARE_POWER = re.compile(r"(?<=[a-zA-Z])(-?[1-9])(?![\w.])")  # As in m3/s.
_INTERVAL = re.compile(r"(?:/|\bper\b)\s*(\d+(?:\.\d+)?)\s*([a-zA-Z]+)")  # As in veh/5min.
_TOWER = re.compile(r"(\^|\*\*)(?!\s*-?\d(?![\d\s)]*(\^|\*\*)|\d)|\(-?\d/\d\)(?![\s)]*(\^|\*\*)))")
_LONGEST = 40


@cache
def registry() -> Any:
    import pint

    units: Any = pint.UnitRegistry()
    for definition in _DEFINITIONS:
        units.define(definition)
    return units


@cache
def one(unit: str) -> Quantity:
    """One of the unit. It need not have the magnitude 1, as one veh/5min has not."""
    text = _INTERVAL.sub(r"/(\1*\2)", _BARE_POWER.sub(r"^\1", _DATUM.sub("", unit.strip())))
    if len(text) <= _LONGEST and not _TOWER.search(text):
        try:
            found = registry().Quantity(1.0 if text in ("", "-", "–") else text)
            if 0 < float(found.magnitude) < float("inf"):
                return found
        except Exception:  # pint's parser raises errors of many kinds.
            pass
    raise ProblemError(f"{shown(unit)} is no unit that pint knows. Write one such as m, min, km/h or m^3/s.")


def is_unit(text: str) -> bool:
    try:
        return one(text) is not None
    except ProblemError:
        return False


def spelt(unit: Quantity) -> str:
    """As `one` reads it."""
    factor = "" if math.isclose(unit.magnitude, 1) else f"{unit.magnitude:.15g} "
    return f"{factor}{unit.units:~C}".replace("**", "^").replace("*", " ")
