"""A case as its practitioner has it: surveyed and logged, with noise and few digits."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from study.cases import Case
from study.fluids import Water
from study.formulas import Array, values

ROWS = (30, 400)
NOISE, DIGITS = 0.01, 4  # The noise is a share of each table's range.


def tabulated(case: Case, random: np.random.Generator) -> Case:
    """The initial data, the ends' values and the bed become tables, each within its old range."""
    setup, physics = case.setup, case.setup.physics
    x, t = (
        np.linspace(low, high, int(random.integers(*ROWS))) for low, high in (setup.domain, (0, setup.t_end))
    )

    def table(formula: str, name: str, points: Array) -> str:
        exact = values(formula, name, points)
        if not np.ptp(exact):
            return formula
        read = exact + NOISE * np.ptp(exact) * random.normal(size=len(points)) * (exact != 0)
        read = read.round(DIGITS - int(np.log10(np.ptp(exact)))).clip(exact.min(), exact.max())
        return f"interp({name}, {tuple(points.tolist())}, {tuple(read.tolist())})"

    def tables(formulas: Mapping[str, str], name: str, points: Array) -> dict[str, str]:
        return {variable: table(formula, name, points) for variable, formula in formulas.items()}

    left, right = (end if isinstance(end, str) else tables(end, "t", t) for end in (setup.left, setup.right))
    if isinstance(physics, Water):
        physics = replace(physics, bed=table(physics.bed, "x", x))
    setup = replace(setup, physics=physics, initial=tables(setup.initial, "x", x), left=left, right=right)
    return Case(setup, f"{case.description}; {len(x)} and {len(t)} rows", functions=True)
