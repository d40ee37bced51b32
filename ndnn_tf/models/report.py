"""The record through which callbacks and the march tell each other about a stage."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Real

import numpy as np

from ndnn_tf.errors import ProblemError
from ndnn_tf.geometry.decomposition import Decomposition, Rest
from ndnn_tf.geometry.events import Trigger
from ndnn_tf.geometry.snapshots import CapturedStage
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.planning.plan import Plan
from ndnn_tf.training.layout import Layout, lay_out
from ndnn_tf.waves.collisions import Change

# A time at which to decompose anew, and the places x at which artificial fronts then start.
Request = tuple[float, tuple[float, ...]]


class Requests:
    """The times at which callbacks want a stage to end."""

    def __init__(self, domain: tuple[float, float], requests: Iterable[Request]) -> None:
        self.domain, self.requests = domain, set(requests)

    def redecompose(self, t: float, lines: Sequence[float] = ()) -> None:
        """End a stage at time `t`, and start artificial fronts there at the places `lines`.

        The request holds until `t` is reached, in whichever stage. One for a time that is past does nothing.
        """
        start, end = self.domain
        if not (isinstance(t, Real) and np.isfinite(float(t))):
            raise ProblemError(f"redecompose needs a time t, such as 0.5, but it is {t!r}.")
        if np.ndim(lines) != 1 or not all(isinstance(x, Real) and start < float(x) < end for x in lines):
            raise ProblemError(f"lines must be a list of places x in ({start}, {end}), but it is {lines!r}.")
        self.requests.add((float(t), tuple(map(float, lines))))


class CapturedReport(Requests):
    """The report of a captured `stage`. Nothing triggers its end, and it has no decomposition to change."""

    stage: CapturedStage | None = None
    triggers, accepted, change, plan, layout = (), True, None, None, None


class Report(Requests):
    """What is known of the stage that a model holds. Each `fit` clears the findings, and its end fills them.

    Attributes:
        plan, layout: what is trained, and on which points. Both are new when the stage is refined.
        guess: the networks before training.
        stage: the trained networks, cut off at the first event or request.
        triggers: why the stage ends there. Each has `kind`, `t` and `x`.
        accepted: whether the stage is accurate enough. Only `solve` checks this.
        rests: for each subdomain, on what terms its network may serve the next stage as it is.
        change: the `decomposition` that follows and its `events`; None at `t_end`, or if not accepted.
        dead_end: the error that prevents a change, if there is one.
    """

    def __init__(self, plan: Plan, guess: Stage, requests: Iterable[Request] = ()) -> None:
        super().__init__(plan.setting.problem.domain, requests)
        self.plan, self.guess = plan, guess
        self.clear()

    def clear(self) -> None:
        self.stage: Stage | None = None
        self.triggers: tuple[Trigger, ...] = ()
        self.accepted = True
        self.rests: tuple[Rest | None, ...] = ()
        self.change: Change | None = None
        self.dead_end: ProblemError | None = None

    @cached_property
    def layout(self) -> Layout:
        return self._laid_out(self.plan.decomposition.woken())

    @cached_property
    def active_layout(self) -> Layout:
        """Without the terms of the networks at rest."""
        return self._laid_out(self.plan.decomposition) if self.plan.decomposition.resting else self.layout

    def _laid_out(self, decomposition: Decomposition) -> Layout:
        plan, shape = self.plan, self.plan.architecture
        layout = lay_out(plan.setting, decomposition, plan.clock, shape.grid, shape.loss_weights)
        if not shape.frozen:  # Heavy terms stiffen the loss, which gradient steps pay for in accuracy.
            regions = tuple(replace(region, upstream=False) for region in layout.regions)
            layout = replace(layout, regions=regions)
        return layout
