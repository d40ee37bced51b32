"""Experiment 8b: two streams of shallow water collide. Neural wave curves open the jump into two shocks."""

from scaffold import Row, Run, Sizes, accuracy, draw_field, draw_profile, launch, pixels

import ndnn_tf as nd
from ndnn_tf.reference import exact_riemann

PAPER = Sizes(width=4, depth=2, points=900)
PROBLEM = nd.Problem(
    law=nd.ShallowWater(g=1),
    domain=(-0.1, 0.1),
    t_end=0.0025,
    initial=nd.Piecewise(breaks=[0], pieces=[(3, 5), (3, -5)]),
)


def experiment(run: Run) -> None:
    solution = run.solve(PROBLEM, PAPER, riemann="neural")
    exact, end = exact_riemann(PROBLEM), PROBLEM.t_end

    # The shocks cross only a twenty-fifth of the domain, so look closely.
    x, t = pixels((-0.012, 0.012), end)
    with run.figure("shallow_water", 2, 2) as axes:
        for k, name in enumerate(solution.variables):
            spacetime, profile = axes[k::2]
            draw_field(spacetime, x, t, solution(x, t)[..., k], name)
            solution.plot_profile(0, name, ax=profile, color="0.6")
            draw_profile(profile, solution, exact, end, name)
            profile.set_xlim(spacetime.get_xlim())
            for ax in spacetime, profile:
                ax.set_xticks([-0.01, 0, 0.01])

    (h, hu), (exact_h, exact_hu) = solution(0, end), exact(0, end)
    # Rankine-Hugoniot for the mass, between the middle state and the right one.
    exact_speed = (exact_hu + 5) / (exact_h - 3)
    first, second = solution.fronts(end).speed
    run.report(
        [
            Row("h*", h, exact_h, paper=6.428),
            Row("hu*", hu, exact=0, paper=0.009),
            Row("speed of the 1-shock", first, -exact_speed),
            Row("speed of the 2-shock", second, exact_speed),
            *accuracy(solution, exact),
        ]
    )


if __name__ == "__main__":
    launch(experiment)
