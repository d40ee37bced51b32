"""A problem as plain formulas, from which both the solver's problem and its truth are built."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from study.formulas import Array, values
from study.grids import Marks
from study.physics import Physics

End = str | Mapping[str, str]

# The shares of the run at which a solution is judged.
TIMES = np.array([0.23, 0.52, 0.77, 1.0])


@dataclass(frozen=True)
class Setup:
    """`initial` has formulas in x by name. An end is "open", "wall", "periodic" or such formulas in t.

    The marks tell the truth, and not the solver, where the features are: `{place: half-width}`, with 0 for a
    jump or a corner.
    """

    physics: Physics
    domain: tuple[float, float]
    t_end: float
    initial: Mapping[str, str]
    left: End = "open"
    right: End = "open"
    x_marks: Marks = field(default_factory=dict)
    t_marks: Marks = field(default_factory=dict)

    @property
    def length(self) -> float:
        return self.domain[1] - self.domain[0]

    def initial_state(self, x: Array) -> Array:
        return self.physics.conserved({name: values(text, "x", x) for name, text in self.initial.items()})
