"""A case: one setup, stated to the solver through its public names, and its truth."""

import hashlib
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

import ndnn_tf as nd
from study.fluids import Gas, Water
from study.formulas import function, uses
from study.materials import Material
from study.physics import Acoustics, Scalar
from study.setups import End, Setup
from study.truths import Truth, from_volumes

TRUTH_FILES = ("fluids", "formulas", "grids", "materials", "physics", "setups", "truths", "volumes")


@dataclass(frozen=True)
class Case:
    """With `functions`, the solver is given Python functions in place of formulas."""

    setup: Setup
    description: str = ""
    functions: bool = False
    method: Callable[[Setup], Truth] = from_volumes

    @cached_property
    def problem(self) -> Any:
        setup = self.setup
        initial, left, right = map(self._data, (setup.initial, setup.left, setup.right), "xtt")
        size = len(setup.physics.variables)
        left, right = (
            {"outside": end} if isinstance(end, dict) and len(end) == size else end for end in (left, right)
        )
        return nd.Problem(self._law(), setup.domain, setup.t_end, initial, left=left, right=right)

    def truth(self, cache: Path | None = None) -> Truth:
        """Kept in the folder `cache`, until the setup or the code of the truths changes."""
        if cache is None:
            return self.method(self.setup)
        code = [Path(__file__).with_name(f"{name}.py").read_text() for name in TRUTH_FILES]
        path = cache / f"{hashlib.sha256(repr((self.setup, code)).encode()).hexdigest()[:20]}.npz"
        if not path.exists():
            cache.mkdir(parents=True, exist_ok=True)
            np.savez(unfinished := path.with_suffix(".part.npz"), **asdict(self.method(self.setup)))
            unfinished.replace(path)
        with np.load(path) as stored:
            return Truth(**stored)

    def _stated(self, formula: str | tuple[str, ...], *arguments: str) -> Any:
        if not any(
            uses(str(formula if isinstance(formula, str) else "+".join(formula)), a) for a in arguments
        ):
            return float(function(formula)()) if isinstance(formula, str) else list(formula)
        if isinstance(formula, tuple) and len(formula) == 1:
            formula = formula[0]
        if self.functions:
            return function(formula, *arguments)
        return formula if isinstance(formula, str) else list(formula)

    def _data(self, data: End, argument: str) -> Any:
        if isinstance(data, str):
            return data
        return {name: self._stated(formula, argument) for name, formula in data.items()}

    def _law(self) -> Any:
        physics = self.setup.physics
        names = physics.variables
        source = self._stated(physics.source, *names, "x", "t") if physics.source else None
        flux: tuple[str, ...]
        match physics:
            case Water():
                bed = None if physics.bed == "0" else self._stated(physics.bed, "x")
                return nd.ShallowWater(g=physics.g, bed=bed, manning=physics.manning, source=source)
            case Gas():
                return nd.Euler(gamma=physics.gamma, source=source)
            case Scalar(built_in=(name, coefficients)):
                stated = {key: self._stated(str(value), "x") for key, value in coefficients.items()}
                return getattr(nd, name)(**stated, source=source)
            case Scalar():
                flux, mirror = (physics.stated or physics.formula,), None
            case Material():
                flux, mirror = physics.formulas, physics.mirror
            case Acoustics():
                flux, mirror = (f"({physics.a})*{names[1]}", f"({physics.b})*{names[0]}"), [1, -1]
        arguments = (*names, "x") if uses("+".join(flux), "x") else names
        return nd.CustomLaw(self._stated(flux, *arguments), variables=names, source=source, mirror=mirror)


def true_error(truth: Truth, solution: Any) -> float:
    """The relative L1 error of a solution's cell averages, beyond the truth's uncertainty."""
    tables = [
        solution.cell_averages(t, edges=edges) for t, edges in zip(truth.times, truth.edges, strict=True)
    ]
    return truth.error(np.array([table[list(solution.variables)].to_numpy(float).T for table in tables]))
