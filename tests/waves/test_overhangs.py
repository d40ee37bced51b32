import numpy as np
import pytest

import ndnn_tf as nd
from ndnn_tf.geometry.coordinates import Chart
from ndnn_tf.geometry.decomposition import BOUNDARY, SEAM, SHOCK, Decomposition, Front, Subdomain
from ndnn_tf.geometry.profile import Profile
from ndnn_tf.planning.mesh import mesh
from ndnn_tf.waves.overhangs import break_overhangs
from ndnn_tf.waves.setting import Setting


def simple_wave(depth):
    return np.column_stack([depth, 2 * depth * (np.sqrt(9.81 * depth) - np.sqrt(9.81))])


def leaning(by):
    """A wave that falls from 1.1 to 1 between x = 4 and 6, along x = 5 + z³ - `by` z, and then some."""

    def at(s):
        z = 2 * s - 1
        return 5 + (z**3 - by * z) / (1 - by), simple_wave(1.05 - 0.05 * z)

    deep, still = simple_wave(np.array([1.1, 1]))
    wave = Subdomain(Profile(at), chart=Chart(variable=0, offset=1))
    parts = Subdomain(Profile.constant(deep, 0, 4)), wave, Subdomain(Profile.constant(still, 6, 10))
    fronts = Front(BOUNDARY, 0), Front(SEAM, 4), Front(SEAM, 6), Front(BOUNDARY, 10)
    problem = nd.Problem(nd.ShallowWater(), (0, 10), 1, nd.Piecewise([5], [deep.tolist(), still.tolist()]))
    return Setting(problem, 1e-3), Decomposition(0.5, fronts, parts)


def test_an_overhang_becomes_the_shock_that_cuts_off_equal_areas():
    setting, old = leaning(0.09)
    change = break_overhangs(setting, old)
    (j,) = [j for j, front in enumerate(change.decomposition.fronts) if front.kind == SHOCK]
    assert change.decomposition.fronts[j].x == pytest.approx(5, abs=1e-5)
    assert change.decomposition.subdomains[j].profile.states[0, 0] == pytest.approx(
        1.05 - 0.05 * 0.3, abs=1e-5
    )
    assert [event.kind for event in change.events] == ["birth"]
    lobes = 2 * 0.09**2 / 4 / 0.91  # In x times z.
    rises = np.ptp(simple_wave(np.array([1.04, 1.06])), axis=0) / 0.4
    assert change.error == pytest.approx(lobes * setting.scales.size(rises) / 10, rel=0.02)


@pytest.mark.parametrize("by", [-0.1, 0.002])
def test_a_profile_that_is_upright_or_hardly_leans_is_left(by):
    setting, old = leaning(by)
    assert break_overhangs(setting, old).decomposition is old


@pytest.mark.parametrize(("slope", "split"), [(1e-3, False), (0.5, True)])
def test_an_overhang_is_straightened_for_meshing_only_if_it_holds_next_to_nothing(slope, split):
    def at(s):
        x = s - 2 * s * np.exp(-((s / 0.01) ** 2))
        return x, np.outer(1 + slope * (x + 10 * s * np.exp(-((s / 0.01) ** 2))), [1, 0])

    setting = Setting(nd.Problem(nd.ShallowWater(manning=0.03), (0, 1), 1, ["1 + x", 0]), 1e-2)
    whole = Decomposition(0.0, (Front(BOUNDARY, 0), Front(BOUNDARY, 1)), (Subdomain(Profile(at)),))
    parts = mesh(setting, whole, 0.01).subdomains
    assert (len(parts) > 1) == split
    if not split:
        x, states = parts[0].profile.samples
        assert (x[0], x[-1]) == (0, 1) and np.diff(x).min() > 0
        assert states[x > 0.1, 0] == pytest.approx(1 + slope * x[x > 0.1], abs=1e-12)
