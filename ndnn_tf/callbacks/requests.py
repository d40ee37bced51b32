"""Honouring a callback's request to decompose anew."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from ndnn_tf.geometry.events import Event, Trigger
from ndnn_tf.geometry.fronts import ARTIFICIAL, Front
from ndnn_tf.geometry.stage import Stage
from ndnn_tf.models.report import Report
from ndnn_tf.numerics.arrays import ROUND_OFF
from ndnn_tf.waves.collisions import Change
from ndnn_tf.waves.setting import Setting

# The kind of the trigger, and of the event, that starts an artificial front.
LINE = "line"


def cut_on_request(
    report: Report, stage: Stage, triggers: tuple[Trigger, ...]
) -> tuple[Stage, tuple[Trigger, ...]]:
    """`stage` and its `triggers`, unless a request comes first. One at the same instant joins them."""
    setting = report.plan.setting
    instant = setting.thresholds.instant
    pending = sorted(r for r in report.requests if stage.start + instant < r[0] < setting.problem.t_end)
    if pending and pending[0][0] < stage.end - instant:
        stage, triggers = replace(stage, end=pending[0][0]), ()
    places = sorted({x for t, lines in pending if t <= stage.end + instant for x in lines})
    return stage, (*triggers, *(Trigger(LINE, stage.end, x, -1) for x in places))


def with_lines(setting: Setting, change: Change, lines: Sequence[Trigger]) -> Change:
    """A line that falls on a front or on dry land has nothing to cut, and makes no event."""
    for line in lines:
        old = change.decomposition
        first = old.fronts[0].x
        x = line.x if old.period is None else first + (line.x - first) % old.period
        for i, subdomain in enumerate(old.subdomains):
            profile = subdomain.profile
            clear = (
                profile.x[0] + setting.thresholds.narrowest < x < profile.x[-1] - setting.thresholds.narrowest
            )
            if clear and not (subdomain.opens or subdomain.dry):
                s = brentq(lambda s, at=profile.at, x=x: at(np.array([s]))[0][0] - x, 0, 1, xtol=ROUND_OFF)
                parts = (
                    replace(subdomain, profile=profile.part(*p), previous=None) for p in ((0, s), (s, 1))
                )
                new = replace(
                    old,
                    fronts=(*old.fronts[: i + 1], Front(ARTIFICIAL, x), *old.fronts[i + 1 :]),
                    subdomains=(*old.subdomains[:i], *parts, *old.subdomains[i + 1 :]),
                )
                change = replace(
                    change, decomposition=new, events=(*change.events, Event(line.t, line.x, LINE))
                )
                break
    return change
