"""Seeded random problems in named families, each with a truth that shares nothing with the solver.

`make(family, seed)` has the solver's `problem`, the `setup` behind it, and `truth()`.
"""

from collections.abc import Callable

import numpy as np

from study import fluxes, manufactured, scalars, systems
from study.cases import Case
from study.drawing import Draw
from study.tables import tabulated

FAMILIES: dict[str, Callable[[Draw], Case]] = {
    "scalar-sources": scalars.sources,
    "scalar-turning": scalars.turning,
    "scalar-storms": scalars.storms,
    "scalar-manufactured": manufactured.scalar,
    "scalar-non-convex": scalars.non_convex,
    "scalar-walls": scalars.walls,
    "water-ends": systems.water_ends,
    "water-beds": systems.water_beds,
    "water-manufactured": manufactured.water,
    "gas-ends": systems.gases,
    "gas-sources": systems.gas_sources,
    "gas-manufactured": manufactured.gas,
    "pipe-hammer": systems.water_hammer,
    "law-transport": scalars.transport,
    "law-varying": scalars.varying_roads,
    "law-interfaces": scalars.interfaces,
    "law-corners": scalars.corners,
    "law-media": systems.media,
    "law-bed-steps": systems.bed_steps,
    "flux-bottlenecks": fluxes.bottlenecks,
    "flux-runoff": fluxes.runoff,
    "flux-floods": fluxes.floods,
    "flux-settling": fluxes.settling,
    "flux-carriers": fluxes.carriers,
    "flux-layers": fluxes.layers,
}


def make(family: str, seed: int, tables: bool = False) -> Case:
    if family not in FAMILIES:
        raise ValueError(f"There is no family {family!r}; choose from {', '.join(FAMILIES)}.")
    random = np.random.default_rng([seed, *family.encode()])
    case = FAMILIES[family](Draw(random))
    return tabulated(case, random) if tables else case
