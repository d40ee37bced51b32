"""Families of problems for shallow water, gases and linear systems."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import sqrt

from study.cases import Case
from study.drawing import LOCAL, Draw, rounded
from study.fluids import Gas, Water
from study.formulas import function
from study.physics import Acoustics
from study.setups import End

# Each interaction in a system costs a stage, so runs are short and data simple.
CROSSINGS = (0.25, 0.9)
SIGNALS = ("step", "ramp", "hat", "bell", "tanh")
# A level and the size of a disturbance, for each name that an end may give.
Levels = Mapping[str, tuple[float, float]]


def _ends(draw: Draw, kinds: Sequence[str], levels: Sequence[Levels]) -> list[End]:
    """Given values start from the level at their end. The last stays, jumps at once, or follows a signal."""
    ends: list[End] = []
    for kind, level in zip(kinds, levels, strict=True):
        if kind in ("open", "wall", "periodic"):
            ends.append(kind)
            continue
        given = {name: str(rounded(level[name][0], 12)) for name in kind.split(",")}
        last = kind.split(",")[-1]
        value, spread = level[last]
        if draw.chance(0.5):
            height = draw.signed(spread / 3, spread)
            given[last] += f" {height:+}*{draw.shape('t', SIGNALS).text}"
        elif draw.chance(0.5):
            given[last] = str(rounded(value + draw.signed(spread / 3, spread)))
        ends.append(given)
    return ends


def channel(
    draw: Draw, froude: float, crossings: tuple[float, float] = CROSSINGS
) -> tuple[float, float, float]:
    """Gravity, in metres or in feet, a depth and a velocity."""
    g, depth = draw.pick(9.81, 9.81, 32.17), draw.size(0.1, 12)
    draw.frame(depth * draw.size(30, 3000), (1 + abs(froude)) * sqrt(g * depth), crossings)
    return g, depth, rounded(froude * sqrt(g * depth))


def _water_case(draw: Draw, law: Water, kinds: Sequence[str], depth: str, discharge: float) -> Case:
    levels = []
    for x in draw.spans["x"]:
        h = float(function(depth, "x")(x))
        sound = sqrt(law.g * h)
        levels.append(
            {"h": (h, 0.12 * h), "hu": (discharge, 0.12 * h * sound), "u": (discharge / h, 0.12 * sound)}
        )
    return draw.case(law, {"h": depth, "hu": str(discharge)}, _ends(draw, kinds, levels))


def _river_ends(draw: Draw, periodic: float = 0.12) -> tuple[str, str]:
    return draw.ends(
        ("open", "open", "wall", "h,hu", "hu", "hu", "h", "u"),
        ("open", "open", "wall", "u,h", "h", "h", "hu", "u"),
        periodic,
    )


def _manning(draw: Draw) -> float:
    draw.notes.append("friction")
    return rounded(draw.number(0.012, 0.05), 2)


def water_ends(draw: Draw) -> Case:
    """A flat bed with every kind of end, and flows that reverse or leave faster than their waves."""
    kinds, froude = _river_ends(draw, 0), draw.pick(0, 0.05, draw.number(0.1, 0.4))
    if draw.chance(0.25):
        draw.notes.append("fast")
        kinds = draw.pick("open", "h,hu"), draw.pick("open", "h", "h")
        froude = draw.pick(draw.number(0.75, 0.95), draw.number(1.5, 2.2))
    g, depth, u = channel(draw, froude)
    level = draw.near("x", depth, 0.3 * depth, ("step", "step", "bell")) if draw.chance(0.6) else str(depth)
    return _water_case(
        draw, Water(g, manning=_manning(draw) if draw.chance(0.3) else 0), kinds, level, rounded(depth * u)
    )


def water_beds(draw: Draw) -> Case:
    """Sills with corners or only some metres long, slopes, friction and rain."""
    kinds = _river_ends(draw)
    froude = 0 if "wall" in kinds and draw.chance(0.7) else draw.number(0.05, 0.4)
    g, depth, u = channel(draw, froude, (0.05, 0.8))
    manning = _manning(draw) if draw.chance(0.5) else 0
    sill = draw.shape("x", ("hat", "bell") if "periodic" in kinds else ("hat", "bell", "tanh"), "bed")
    bed = f"{rounded(draw.pick(1, 1, -1) * draw.number(0.05, 0.3) * depth)}*{sill.text}"
    level = str(depth)
    if not froude or draw.chance(0.25):
        level = draw.near("x", depth, 0.2 * depth, ("step", "bell"))
    level = f"{level} - {bed}".replace("- -", "+ ")
    if manning and u and "periodic" not in kinds and draw.chance(0.6):
        draw.notes.append("normal slope")
        bed += f" - {rounded((manning * u) ** 2 / depth ** (4 / 3), 12)}*x"
    rain = (draw.supply(0.04 * depth, sqrt(g * depth), "rain"), "0") if draw.chance(0.2) else ()
    return _water_case(draw, Water(g, bed, manning, source=rain), kinds, level, rounded(depth * u))


def bed_steps(draw: Draw) -> Case:
    """Subcritical flow over a step, which keeps discharge and energy head."""
    kinds = _river_ends(draw, 0)
    froude = 0 if "wall" in kinds else draw.pick(0, draw.number(0.03, 0.15))
    g, depth, u = channel(draw, froude)
    height, at = rounded(draw.number(0.1, 0.35) * depth), draw.place("x", 0.3, 0.7)
    bed = draw.jump("x", *draw.pick((0, height), (height, 0)), at)
    raised = rounded(draw.number(1.05, 1.25) * depth)
    level = draw.jump("x", *draw.pick((raised, depth), (depth, raised)), draw.pick(at, None))
    law = Water(g, bed, _manning(draw) if draw.chance(0.2) else 0)
    return _water_case(draw, law, kinds, f"{level} - {bed}", rounded(depth * u))


def tube(draw: Draw, mach: float) -> tuple[float, float, float, float]:
    """Gamma, a density, a velocity and a pressure: plain, of air in SI, or of a gas main."""
    gamma, rho, p = draw.pick((1.4, 1, 1), (1.4, 1.2, 101325), (1.31, 48, 6e6), (1.667, 0.16, 1e5))
    sound = sqrt(gamma * p / rho)
    draw.frame(1 if p == 1 else draw.size(0.5, 5000), (1 + mach) * sound, CROSSINGS)
    return gamma, rho, rounded(mach * sound), p


def _gas(draw: Draw, with_source: bool) -> Case:
    kinds = draw.ends(
        ("open", "wall", "rho,u,p", "rho,u", "rho,p"), ("open", "wall", "rho,u,p", "p", "p", "u")
    )
    # One value is enough only where the gas leaves, and two only where it enters.
    through = any(kind in ("p", "u", "rho,u", "rho,p") for kind in kinds)
    if through:
        kinds = (kinds[0].replace("wall", "open"), kinds[1].replace("wall", "open"))
    gamma, rho, u, p = tube(draw, draw.number(0.35, 0.55) if through else draw.pick(0, 0, 0.2))
    sound, initial = sqrt(gamma * p / rho), {"rho": str(rho), "u": str(u), "p": str(p)}
    if not with_source or draw.chance(0.3):
        shape, strength = draw.shape("x", ("step", "step", "box", "bell")).text, 0.25 if through else 2
        initial["p"] += f" + {rounded(draw.number(0.2, 1) * strength * p)}*{shape}"
        initial["rho"] += f" + {rounded(draw.number(-0.2, 1) * strength * rho)}*{shape}"
    source = _gas_source(draw, gamma, rho, p) if with_source else ()
    spreads = {"rho": 0.1 * rho, "u": 0.08 * sound, "p": 0.1 * p}
    levels = [
        {name: (float(function(text, "x")(x)), spreads[name]) for name, text in initial.items()}
        for x in draw.spans["x"]
    ]
    return draw.case(Gas(gamma, source=source), initial, _ends(draw, kinds, levels))


def _gas_source(draw: Draw, gamma: float, rho: float, p: float) -> tuple[str, ...]:
    kind, sound = draw.pick("gravity", "friction", "heat", "heat", "fan"), sqrt(gamma * p / rho)
    if kind == "heat":
        return "0", "0", draw.supply(draw.number(0.03, 0.12) * p / (gamma - 1), sound, kind)
    if kind == "fan":
        push = draw.supply(draw.number(0.03, 0.1) * sound, sound, kind)
        return "0", f"{push}*rho", f"{push}*momentum"
    draw.notes.append(kind)
    if kind == "gravity":
        g = rounded(draw.signed(0.04, 0.15) * sound / draw.extent("t"))
        return "0", f"{g}*rho", f"{g}*momentum"
    drag = rounded(draw.number(0.2, 0.8) / (sound * draw.extent("t")))
    return "0", f"-{drag}*momentum*abs(momentum)/rho", "0"


def gases(draw: Draw) -> Case:
    return _gas(draw, with_source=False)


def gas_sources(draw: Draw) -> Case:
    """Gravity, wall friction, a heater or a fan."""
    return _gas(draw, with_source=True)


def water_hammer(draw: Draw) -> Case:
    """Steady flow in a pipe, until a valve shuts or a pump trips, at once or gradually."""
    sound, length, v, head = (
        draw.number(300, 1400),
        draw.size(50, 2e4),
        draw.number(0.5, 3),
        draw.number(30, 300),
    )
    draw.frame(length, sound, (0.6, 2.2))
    law, initial = Acoustics(f"{sound}^2/9.81", "9.81", ("H", "v")), {"H": str(head), "v": str(v)}
    if draw.chance(0.7):
        draw.notes.append("friction")
        drag = rounded(draw.number(0.1, 0.5) * 9.81 * head / (v * v * length))
        law = replace(law, source=("0", f"-{drag}*v*abs(v)"))
        initial["H"] += f" - {drag}*{v}^2/9.81*(x - {draw.spans['x'][0]})"
    if draw.chance(0.2):
        leak = draw.shape("x", LOCAL, "leak")
        rate = rounded(0.1 * v * sound**2 / (9.81 * head * leak.width))
        law = replace(law, source=(f"-{rate}*{leak.text}*H", (*law.source, "0", "0")[1]))
    closing = rounded(draw.extent("t") * draw.size(1e-3, 0.3), 2)
    kind = draw.pick("at once", "linearly", "smoothly")
    draw.notes.append(
        f"shuts {kind}" + (f" in {closing / draw.extent('t'):.2g}" if kind != "at once" else "")
    )
    valve: End = "wall" if draw.chance(0.5) else {"v": "0"}
    if kind == "linearly":
        valve, draw.marks["t"][closing] = {"v": f"{v}*max(0, 1 - t/{closing})"}, 0
    elif kind == "smoothly":
        valve, draw.marks["t"][0] = {"v": f"{v}*exp(-(t/{closing})^2)"}, closing
    side = draw.pick(0, 1, 1, 1)
    far_head = str(float(function(initial["H"], "x")(draw.spans["x"][1 - side])))
    options: list[End] = [{"H": far_head}, {"H": far_head}, "open", {"H": far_head, "v": str(v)}]
    far = draw.pick(*options)
    return draw.case(law, initial, (far, valve) if side else (valve, far))


def media(draw: Draw) -> Case:
    """Strain and momentum in a rod whose density and stiffness change, at once or gradually."""
    rho, stiffness, strain = draw.pick((1, 1, 1), (7850, 2.1e11, 1e-4), (1000, 2.2e9, 1e-5))
    denser, stiffer, sound = draw.size(0.3, 4), draw.size(0.3, 3), sqrt(stiffness / rho)
    draw.frame(draw.size(0.1, 100), sound * max(1, sqrt(stiffer / denser)), (0.4, 1.0))
    shape = draw.shape("x", ("step", "step", "step", "box", "tanh", "bell"), "medium").text
    law = Acoustics(
        f"-1/({rho}*(1 {rounded(denser - 1):+}*{shape}))",
        f"-{stiffness}*(1 {rounded(stiffer - 1):+}*{shape})",
        ("strain", "m"),
    )
    pulse = draw.shape("x", LOCAL).text
    initial = {
        "strain": f"{strain}*{pulse}",
        "m": draw.pick("0", f"{-rounded(strain * rho * sound)}*{pulse}"),
    }
    options = ("open", "open", "wall", "strain", "m", "strain,m")
    levels = {"strain": (0, strain), "m": (0, strain * rho * sound)}
    return draw.case(law, initial, _ends(draw, draw.ends(options, options), [levels] * 2))
