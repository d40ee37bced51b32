"""Floods at a loose tol, whose tips and films are too light for the loss to keep in order."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from ndnn_tf.waves.tapers import mend_tips
from solving import solve

import ndnn_tf as nd
from ndnn_tf.geometry.decomposition import Decomposition, Subdomain
from ndnn_tf.geometry.fronts import BOUNDARY, KINK, SEAM, WET_EDGE, Front
from ndnn_tf.geometry.profile import Profile
from ndnn_tf.planning.mesh import mesh
from ndnn_tf.reference import godunov
from ndnn_tf.waves.setting import Setting
from ndnn_tf.waves.thinning import drop_weak_fronts

SILL, BEACH = "0.54*exp(-((x - 67.88)/7.86)**2)", "max(0, 0.02073*(x - 620.21))"
ROUGH = Setting.of(nd.Problem(nd.ShallowWater(manning=0.03), (0, 10), 1, [1, 0], "wall", "wall"), 1e-3)


@pytest.mark.parametrize(
    ("bed", "manning", "length", "t_end", "dam", "levels"),
    [(SILL, 0.035, 100, 31.3, 27.7, (1.66, 0.27)), (BEACH, 0.015, 1000, 261.7, 312.8, (4.92, 2.4))],
)
@pytest.mark.long
def test_a_bore_runs_up_a_rough_shore(bed, manning, length, t_end, dam, levels):
    data = {"h": nd.Piecewise([dam], [f"max(0, {level} - {bed})" for level in levels]), "u": 0}
    law = nd.ShallowWater(g=9.81, manning=manning, bed=bed)
    problem = nd.Problem(law, (0, length), t_end, data, "wall", "wall")
    solution, cells = solve(problem, tol=1e-2), godunov(problem, 1000)
    depths = cells.values[-1][:, 0].reshape(20, -1).mean(axis=1)
    assert np.abs(solution.cell_averages(t_end, 20).h - depths).mean() < 1e-2 * depths.mean()


@pytest.mark.parametrize("way", [1, -1])
def test_an_overturned_tip_is_set_upright_with_its_mass(way):
    def at(s):
        share = s if way > 0 else 1 - s
        return 5 + way * (6 * share - share**2 - 5 - 8 * share * (share - 1)), np.outer(1 - share, [1, 0.5])

    water, land = Subdomain(Profile(at)), Profile.constant(np.zeros(2), *sorted((5, 5 + 5 * way)))
    fronts = Front(BOUNDARY, 0), Front(WET_EDGE, 5), Front(BOUNDARY, 10)
    old = Decomposition(0.5, fronts, (water, Subdomain(land, dry=True))[::way])
    new = mend_tips(ROUGH, old).decomposition
    x, states = new.subdomains[way < 0].profile.at(np.linspace(0, 1, 4001))
    assert np.diff(x).min() >= 0 and x[-(way > 0)] == pytest.approx(new.fronts[1].x)
    assert states[-(way > 0), 0] == 0
    assert np.trapezoid(states[:, 0], x) == pytest.approx(4, rel=1e-3)  # ∫ (1 - s)(14 - 18 s) ds


def test_cuts_that_have_passed_each_other_in_a_film_can_be_joined():
    places = [0, 5.002, 5.001, 5, 10]
    fronts = [Front(SEAM if 0 < x < 10 else BOUNDARY, x) for x in places]
    film = np.array([1e-6, 0])
    parts = [Subdomain(Profile.constant(film, *places[i : i + 2])) for i in range(4)]
    parts[0] = replace(parts[0], profile=Profile.constant(np.zeros(2), *places[:2]), dry=True)
    meshed = mesh(ROUGH, Decomposition(0.5, tuple(fronts), tuple(parts)), 0.1)
    assert sum(part.profile.width for part in meshed.subdomains) == pytest.approx(10)


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.long
def test_a_flood_runs_on_into_a_film_as_one_shock(way):
    law = nd.ShallowWater(g=9.81, manning=0.03, bed=f"{-0.004 * way}*x")
    film, ends = f"max(0, 2e-5*({way}*x - 200))", ({"hu": 0.5 * way}, "open")[::way]
    problem = nd.Problem(law, sorted((0, 600 * way)), 220, (film, 0), *ends)
    solution = solve(problem, tol=1e-4)
    shocks = solution.fronts(220).query("kind == 'shock' and abs(x) < 500")
    assert list(way * shocks.x) == pytest.approx([292.65], abs=0.1)  # Finite volumes, on cells of 25 mm.
    assert sum(stage.start > 147 for stage in solution.stages) < 25  # That is when they meet.


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    ("manning", "gap", "kind"), [(0.03, 0.1, SEAM), (0.03, 1, KINK), (0, 0.1, KINK)], ids=str
)
def test_a_kink_goes_on_as_a_seam_once_it_is_about_to_catch_a_blunt_tip(way, manning, gap, kind):
    def water(x):
        return np.outer(np.sqrt(np.clip(way * (5 - x) / gap, 0, 1)), [0.1, 0.05 * way])

    kink = Front(KINK, 5 - way * gap, 1.5 * way, family=int(way > 0), previous=1)
    edge = Front(WET_EDGE, 5, 0.5 * way, family=int(way > 0), previous=2)
    fronts = (Front(BOUNDARY, 5 - 5 * way), kink, edge, Front(BOUNDARY, 5 + 5 * way))[::way]
    profiles = [Profile.of(water, left.x, right.x) for left, right in pairwise(fronts)]
    flood = Decomposition(0.5, fronts, tuple(Subdomain(p, dry=not p.states.any()) for p in profiles))
    setting = Setting.of(nd.Problem(nd.ShallowWater(manning=manning), (0, 10), 1, [1, 0]), 1e-3)
    assert drop_weak_fronts(setting, flood)[0].fronts[::way][1].kind == kind
