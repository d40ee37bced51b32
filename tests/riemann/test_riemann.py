from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ndnn_tf.errors import ProblemError
from ndnn_tf.laws import Advection, BuckleyLeverett, Burgers, CustomLaw, Euler, ShallowWater, Traffic
from ndnn_tf.riemann.jumps import sample_waves, solve_riemann

GAS = Euler()
OWN_GAS = CustomLaw(["m", "0.8 * m^2 / r + 0.4 * E", "(1.4 * E - 0.2 * m^2 / r) * m / r"], ["r", "m", "E"])
NODES, WEIGHTS = np.polynomial.legendre.leggauss(60)


def own_water(g):
    return CustomLaw(["q", "q^2 / h + g * h^2 / 2"], ["h", "q"], parameters={"g": g})


def kinds(waves):
    return [wave.kind for wave in waves]


def assert_weak_solution(law, waves, left, right):
    """The waves join up in order, and each conserves every variable."""
    assert_array_equal(waves[0].left, left)
    assert_array_equal(waves[-1].right, right)
    for first, second in pairwise(waves):
        assert first.right is second.left and first.right_speed <= second.left_speed
    for wave in waves:
        half = (wave.right_speed - wave.left_speed) / 2
        inside = np.zeros(law.size)
        if wave.kind == "fan":
            assert_allclose(wave.curve(np.array([0.0, 1])), [wave.left, wave.right], atol=1e-12)
            # Integration by parts turns the integral over x/t into one along the curve.
            states = wave.curve((NODES + 1) / 2)
            series = np.polynomial.legendre.legfit(NODES, law.speeds(states)[:, wave.family], 59)
            inside = (
                WEIGHTS * np.polynomial.legendre.legval(NODES, np.polynomial.legendre.legder(series)) @ states
            )
        assert (half > 0) == (wave.kind == "fan")
        moved = wave.right_speed * wave.right - wave.left_speed * wave.left - inside
        assert_allclose(moved, law.flux(wave.right) - law.flux(wave.left), atol=1e-9, rtol=1e-10)


@pytest.mark.parametrize(
    "law",
    [Burgers(), Traffic(), BuckleyLeverett()]
    + [CustomLaw(flux) for flux in ("u^3", "sin(9 * u) + u^2", "min(u, 0.5 - u^2)", "abs(u) + u^3")],
    ids=repr,
)
def test_scalar_solutions_follow_oshers_formula(law):
    generator = np.random.default_rng(1)
    for left, right in generator.uniform(-1.5, 1.5, (12, 2, 1)):
        waves = solve_riemann(law, left, right)
        assert_weak_solution(law, waves, left, right)
        grid, sign = np.linspace(left, right, 2001), np.sign(right - left)
        for speed in generator.uniform(waves[0].left_speed - 0.1, waves[-1].right_speed + 0.1, 8):
            state = sample_waves(law, waves, left, speed, 1)
            assert (
                sign * (law.flux(state) - speed * state)
                <= (sign * (law.flux(grid) - speed * grid)).min() + 1e-13
            )


def test_tangency_is_exact():
    fan, shock = solve_riemann(BuckleyLeverett(0.5), 1, 0)
    assert_allclose(fan.right, 3**-0.5, rtol=1e-14)
    assert fan.right_speed == shock.left_speed == pytest.approx((1 + 3**0.5) / 2, rel=1e-14)


def test_a_feature_far_narrower_than_the_jump_is_found():
    law = CustomLaw("u + 0.01 * tanh(3000 * (u - 0.3))")
    waves = solve_riemann(law, 0, 1)
    assert kinds(waves)[-1] == "shock" and 0.29 < waves[-1].left[0] < 0.3


def test_linear_fluxes_give_contacts():
    (wave,) = solve_riemann(Advection(0.1), 0.3, 7)
    assert (wave.kind, wave.left_speed) == ("contact", 0.1)
    waves = solve_riemann(CustomLaw("min(u, 1 - u)"), 1, 0)
    assert [(wave.kind, wave.left_speed) for wave in waves] == [("contact", -1), ("contact", 1)]
    waves = solve_riemann(CustomLaw(["b", "4 * a"], ["a", "b"]), [0, 0], [1, 0])
    assert kinds(waves) == ["contact", "contact"]
    assert_allclose(waves[0].right, [0.5, -1])


def test_sampling_picks_the_side_of_a_standing_shock():
    waves = solve_riemann(Burgers(), 1, -1)
    assert [sample_waves(Burgers(), waves, [1], 0, side)[0] for side in (-1, 1)] == [1, -1]
    assert sample_waves(Burgers(), [], [3], 0, 1) == [3]


def test_weak_jumps_have_accurate_speeds_and_round_off_has_no_waves():
    assert_allclose(solve_riemann(Burgers(), 1 + 2e-10, 1)[0].left_speed, 1 + 1e-10, rtol=1e-15)
    assert_allclose(solve_riemann(CustomLaw("1 - cos(u)"), 3e-10, 1e-10)[0].left_speed, 2e-10, rtol=1e-14)
    state = GAS.to_conserved([1, 0.3, 1])
    for law in GAS, OWN_GAS:
        waves = solve_riemann(law, state, state + np.array([0, 0, 1e-10]))
        assert kinds(waves) == ["shock", "contact", "fan"]
        assert_allclose([wave.left_speed for wave in waves], GAS.speeds(state), atol=1e-10)
        assert solve_riemann(law, state, state) == solve_riemann(law, state, np.nextafter(state, 9)) == []


@pytest.mark.parametrize("law", [ShallowWater(), Euler(), Euler(1.05)], ids=repr)
def test_fluid_solutions_conserve_and_obey_lax(law):
    generator = np.random.default_rng(2)
    for primitive in generator.uniform(0.2, 3, (25, 2, law.size)):
        left, right = law.to_conserved(primitive)
        waves = solve_riemann(law, left, right)
        assert_weak_solution(law, waves, left, right)
        for wave in waves:
            before, after = law.speeds([wave.left, wave.right])[:, wave.family]
            assert wave.kind != "shock" or before > wave.left_speed > after


def test_dry_beds():
    law = ShallowWater(g=1)
    for film in 0, 1e-33:
        waves = solve_riemann(law, [4, 0], [film, 0])
        assert [(wave.left_speed, wave.right_speed, *wave.right) for wave in waves] == [(-2, 4, 0, 0)]
        assert_allclose(sample_waves(law, waves, [4, 0], 0, 1), [16 / 9, 64 / 27], rtol=1e-14)
    first, second = solve_riemann(law, [1, -3], [1, 3])
    assert (first.right_speed, second.left_speed, *first.right) == (-1, 1, 0, 0)


def assert_same_waves(waves, expected, units, speed_unit):
    assert kinds(waves) == kinds(expected)
    for wave, truth in zip(waves, expected, strict=True):
        assert_allclose(wave.right / units, truth.right, rtol=1e-11, atol=1e-11)
        speeds = np.array([wave.left_speed, wave.right_speed]) / speed_unit
        assert_allclose(speeds, [truth.left_speed, truth.right_speed], rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize(("mass", "speed"), [(1, 1), (1e-9, 1e7), (1e6, 1e-5)])
def test_own_systems_match_the_built_in_ones_in_any_units(mass, speed):
    generator = np.random.default_rng(3)
    hard = [
        [[1, 0, 1000], [1, 0, 0.01]],
        [[1, -2, 0.4], [1, 2, 0.4]],
        [[1, 20, 1], [1, -20, 1]],
        [[1, 1, 1], [2, 1, 1]],
    ]
    g = 9.81 * speed**2 / mass
    for law, scaled_laws, problems in (
        (GAS, [GAS, OWN_GAS], [*hard, *generator.uniform(0.2, 3, (5, 2, 3))]),
        (
            ShallowWater(),
            [ShallowWater(g), own_water(g)],
            [[[1, 0], [1e-4, 0]], *generator.uniform(0.2, 3, (5, 2, 2))],
        ),
    ):
        units = mass * speed ** np.arange(law.size)
        for primitive in problems:
            states = law.to_conserved(primitive)
            for scaled in scaled_laws:
                assert_same_waves(
                    solve_riemann(scaled, *states * units), solve_riemann(law, *states), units, speed
                )


def test_a_middle_family_may_be_nonlinear():
    # Three Burgers equations in a, b and c, seen through the variables a, a + b and b + c.
    def flux(p, q, r):
        a, b, c = p**2 / 2, (q - p) ** 2 / 2, (r - q + p) ** 2 / 2
        return a, a + b, b + c

    law, mix = CustomLaw(flux, ["p", "q", "r"]), np.array([[1, 0, 0], [1, 1, 0], [0, 1, 1]])
    waves = solve_riemann(law, mix @ [2, 4, 9], mix @ [1, 6, 8])
    assert kinds(waves) == ["shock", "fan", "shock"]
    assert_allclose([wave.right_speed for wave in waves], [1.5, 6, 8.5], rtol=1e-13)
    assert_allclose(sample_waves(law, waves, waves[0].left, 5, 1), mix @ [1, 5, 9], rtol=1e-13)


def test_own_gas_that_parts_leaves_a_vacuum_at_its_escape_speed():
    first, last = solve_riemann(OWN_GAS, np.array([1, -9, 41.5]), np.array([1, 9, 41.5]))
    assert not first.right.any()
    assert_allclose([-first.right_speed, last.left_speed], 9 - 5 * np.sqrt(1.4 * 0.4), rtol=1e-6)


def test_a_pressure_that_is_lost_in_round_off_is_refused():
    escape = 5 * np.sqrt(1.4) * (1 - 1e-9)
    with pytest.raises(ProblemError, match="all but opens a vacuum"):
        solve_riemann(GAS, *GAS.to_conserved(np.array([[1, 10 - escape, 1], [1, 10 + escape, 1]])))


@pytest.mark.parametrize(
    ("law", "left", "right", "message"),
    [
        (GAS, [1, 0, 1], [1, 0, -1], "right of the jump.*pressure"),
        (GAS, [1, 0], [1, 0, 1], "one value for each"),
        (CustomLaw(["-w", "-v - v^3"], ["v", "w"]), [1, 0], [-0.2, 0.3], "genuinely nonlinear"),
        (CustomLaw(["-w", "v - v^3"], ["v", "w"]), [1, 0], [-1, 0], "speeds are complex"),
        (CustomLaw("1 / u"), -1, 1.3, "blows up"),
        (CustomLaw("u + sign(u)"), -1, 1.3, "jumps"),
    ],
)
def test_unsupported_jumps_are_refused(law, left, right, message):
    with pytest.raises(ProblemError, match=message):
        solve_riemann(law, left, right)
