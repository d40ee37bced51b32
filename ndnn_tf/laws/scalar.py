"""The built-in scalar laws. Each has the one variable `u`."""

from ndnn_tf.laws.definition import Definition, read_number, symbols_of
from ndnn_tf.laws.law import Law

(_U,) = symbols_of(["u"])


class Burgers(Law):
    """Burgers' equation: `f(u) = u² / 2`."""

    name = "burgers"

    def __init__(self, *, source: Definition | None = None) -> None:
        super().__init__(["u"], [_U**2 / 2], source, {})


class Advection(Law):
    """Linear advection: `f(u) = speed u`."""

    name = "advection"

    def __init__(self, speed: float = 1, *, source: Definition | None = None) -> None:
        speed = read_number("speed", speed)
        super().__init__(["u"], [speed * _U], source, {"speed": speed})


class Traffic(Law):
    """Traffic of density `u`: `f(u) = max_speed u (1 - u / max_density)`."""

    name = "traffic"

    def __init__(
        self, max_speed: float = 1, max_density: float = 1, *, source: Definition | None = None
    ) -> None:
        max_speed = read_number("max_speed", max_speed, above=0)
        max_density = read_number("max_density", max_density, above=0)
        flux = max_speed * _U * (1 - _U / max_density)
        super().__init__(["u"], [flux], source, {"max_speed": max_speed, "max_density": max_density})


class BuckleyLeverett(Law):
    """Water of saturation `u` displacing oil: `f(u) = u² / (u² + viscosity_ratio (1 - u)²)`."""

    name = "buckley-leverett"

    def __init__(self, viscosity_ratio: float = 0.5, *, source: Definition | None = None) -> None:
        ratio = read_number("viscosity_ratio", viscosity_ratio, above=0)
        flux = _U**2 / (_U**2 + ratio * (1 - _U) ** 2)
        super().__init__(["u"], [flux], source, {"viscosity_ratio": ratio})
