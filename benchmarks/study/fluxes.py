"""Families with corners at an interface, fractional powers, repeated speeds and nonlinear layers."""

from dataclasses import replace
from math import sqrt

from study.cases import Case
from study.drawing import Draw, rounded
from study.formulas import function
from study.materials import Carrier, Layers
from study.physics import Scalar
from study.scalars import DATA

PULSES = ("step", "box", "hat", "bell")
TWO_GASES = Carrier(
    ("rho", "m", "E", "w"),
    "(E - m^2/(2*rho))*rho/w",
    "sqrt((1 + rho/w)*(E - m^2/(2*rho))/w)",
)


def bottlenecks(draw: Draw) -> Case:
    """A triangular diagram on a road that loses a lane, or has a speed limit, from some place on."""
    length, speed, jam = draw.pick((1, 1, 1), (draw.size(2, 40), 110, 150), (draw.size(2e3, 4e4), 30, 0.15))
    draw.frame(length, speed, (0.5, 2))
    role, back = draw.pick("lanes", "speed limit"), rounded(draw.number(0.15, 0.3) * speed)
    shape = draw.shape("x", ("step", "step", "box"), role, (0.1, 0.3))
    change = f"(1 - {draw.pick(0.25, 0.33, 0.5)}*{shape.text})"
    free, full = (f"{speed}*{change}", str(jam)) if role == "speed limit" else (str(speed), f"{jam}*{change}")
    law = Scalar(f"min({free}*u, {back}*({full} - u))", (f"{back}*{full}/({free} + {back})",), (0, jam))
    demand = {"u": draw.profile("t", 0.03 * jam, 0.2 * jam, DATA, draw.pick(0, 1))}
    initial = draw.profile("x", 0.03 * jam, draw.pick(0.2, 0.45) * jam, DATA, draw.pick(0, 1))
    return draw.case(law, {"u": initial}, ["open" if draw.pick(True, False) else demand, "open"])


def runoff(draw: Draw) -> Case:
    """Rain, or a flood from upstream, on a dry slope: the kinematic wave of Manning or Chézy."""
    power, conveyance = draw.pick("(5/3)", "(5/3)", "1.5", "1.8"), draw.size(0.5, 8)
    length, rain = draw.size(20, 500), draw.size(3e-6, 3e-5)
    depth = rounded((rain * length / conveyance) ** (1 / function(power)()))
    draw.frame(length, rain * length / depth, (0.7, 3))
    law = Scalar(f"{conveyance}*max(u, 0)^{power}", stated=f"{conveyance}*u^{power}", span=(0, 1.5 * depth))
    if draw.chance(0.3):
        inflow = f"{depth}*{draw.shape('t', PULSES, 'inflow', (0.1, 0.4)).text}"
        return draw.case(law, {"u": "0"}, [{"u": inflow}, "open"])
    storm = draw.pick("1", "t", "t", "x")
    storm = storm if storm == "1" else draw.shape(storm, ("step", "box", "hat"), "rain", (0.2, 0.5)).text
    return draw.case(
        replace(law, source=(f"{rain}*{storm}",)),
        {"u": "0"},
        [{"u": "0"} if draw.pick(True, False) else "wall", "open"],
    )


def floods(draw: Draw) -> Case:
    """Corey's relative permeabilities, from connate water to residual oil."""
    low, span = draw.pick(0, 0.1, 0.15, 0.2), draw.pick(0.55, 0.6, 0.7)
    water, oil, mobility = draw.number(1.5, 4), draw.number(1.5, 3), draw.size(0.2, 3)
    draw.frame(draw.pick(1, 300), 3 / span, (0.5, 1.5))
    draw.notes.append(f"exponents {water} and {oil}")
    share, high = f"(u - {low})/{span}", rounded(low + span)

    def flux(wet: str, dry: str) -> str:
        return f"{wet}^{water}/({wet}^{water} + {mobility}*{dry}^{oil})"

    stated = flux(f"({share})", f"(1 - {share})")
    law = Scalar(flux(f"max({share}, 0)", f"max(1 - {share}, 0)"), (), (low, high), False, stated=stated)
    initial = draw.pick(str(low), str(low), f"{low} + {rounded(span / 2)}*{draw.shape('x', DATA).text}")
    inflow = draw.jump("t", high, low) if draw.chance(0.25) else str(high)
    return draw.case(law, {"u": initial}, [{"u": inflow}, "open"])


def settling(draw: Draw) -> Case:
    """A closed column of suspension, hindered by Richardson and Zaki's power."""
    power, packed, fall = draw.number(2.4, 5.5), draw.pick(1, 0.64), draw.size(1e-4, 1e-2)
    draw.frame(draw.size(0.2, 3), fall, (1, 6))
    draw.notes.append(f"exponent {power}")
    law = Scalar(
        f"{fall}*u*max(1 - u/{packed}, 0)^{power}",
        (str(packed / (1 + power)),),
        (0, packed),
        convex=False,
        stated=f"{fall}*u*(1 - u/{packed})^{power}",
    )
    initial = draw.profile("x", 0.03 * packed, 0.45 * packed, ("step", "ramp"), draw.pick(0, 0, 1))
    return draw.case(law, {"u": initial}, ["wall", "wall"])


def carriers(draw: Draw) -> Case:
    """A dam break with a dye and a velocity along the dam, or a shock tube with two gases."""
    # At an open end, Rusanov's flux reflects a shock otherwise than the Riemann problem there does.
    ends, ratio = ("wall", "wall"), draw.size(1.3, 6)
    if draw.chance(0.5):
        depth = draw.size(0.1, 10)
        draw.frame(depth * draw.size(30, 3000), sqrt(9.81 * depth * ratio), (0.25, 0.6))
        mass = draw.jump("x", rounded(ratio * depth), depth)
        riders = {name: f"{mass}*({draw.profile('x', 0.2, 1, DATA)})" for name in ("along", "dye")}
        law = Carrier(("rho", "m", *riders), "9.81*rho^2/2", "sqrt(9.81*rho)")
        return draw.case(law, {"rho": mass, "m": "0", **riders}, ends)
    density, pressure = draw.pick((1, 1), (1.2, 1e5))
    masses, heats = (density * draw.size(0.15, 4), density), (draw.pick(1.5, 2.5, 10), 2.5)
    draw.frame(draw.size(0.1, 10), sqrt(1.7 * ratio * pressure / min(masses)), (0.25, 0.6))
    place = draw.place("x", 0.3, 0.7)
    draw.notes.append("two gases")
    sides = {
        "rho": masses,
        "E": (ratio * pressure * heats[0], pressure * heats[1]),
        "w": (masses[0] * heats[0], masses[1] * heats[1]),
    }
    initial = {name: draw.jump("x", rounded(a), rounded(b), place) for name, (a, b) in sides.items()}
    return draw.case(TWO_GASES, {**initial, "m": "0"}, ends)


def layers(draw: Draw) -> Case:
    """A pulse of stress in a few nonlinear layers, as in LeVeque and Yong's stegoton."""
    count, contrast = draw.pick(2, 3, 4), draw.size(1.5, 4)
    draw.spans = {"x": (0.0, float(count)), "t": (0.0, draw.number(0.5, 1) * count)}
    draw.marks["x"] |= dict.fromkeys(map(float, range(1, count)), 0.0)
    draw.notes.append(f"{count} layers")
    material = f"where(sin(pi*x) > 0, 1, {contrast})"
    stress = f"{draw.size(0.02, 0.3)}*exp(-(x/{draw.number(0.3, 0.6) * count:.3g})^2)"
    initial = {"strain": f"log(1 + {stress})/{material}", "m": "0"}
    # The truth's acoustic flux would not do for the strong jump that an open end comes to have.
    return draw.case(Layers(material, material), initial, ["wall", "wall"])
