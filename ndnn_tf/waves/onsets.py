"""Events that are not collisions: a shock is born, or starts or stops shedding characteristics."""

from collections.abc import Sequence
from dataclasses import replace

from ndnn_tf.geometry.decomposition import Decomposition, Subdomain
from ndnn_tf.geometry.events import Event, Trigger
from ndnn_tf.geometry.fronts import KINK, SHOCK, Front
from ndnn_tf.geometry.profile import Profile
from ndnn_tf.waves.setting import Setting

_OFF_CORNER = 1e-10  # Of the jump: what a shock sheds beside a plateau lies on the branch within the jump.


def apply_onsets(
    setting: Setting, decomposition: Decomposition, triggers: Sequence[Trigger]
) -> tuple[Decomposition, list[Event]]:
    # Each front and subdomain becomes a run of them, so the triggers' indices stay valid.
    count = len(decomposition.subdomains)
    fronts: list[list[Front | Subdomain]] = [[front] for front in decomposition.fronts]
    subdomains: list[list[Front | Subdomain]] = [[subdomain] for subdomain in decomposition.subdomains]
    wrap = count if decomposition.period is not None else count + 1
    events: list[Event] = []
    cuts: dict[int, list[float]] = {}
    for trigger in triggers:
        if trigger.kind == "fold":
            if 0 < trigger.where < 1:
                cuts.setdefault(trigger.index, []).append(trigger.where)
            else:
                j = (trigger.index + int(trigger.where)) % wrap
                family = decomposition.subdomains[trigger.index].chart.family
                state = decomposition.subdomains[trigger.index].profile.states[-int(trigger.where)]
                speed = float(setting.at(trigger.x, trigger.t).law.speeds(state)[max(family, 0)])
                fronts[j] = [Front(SHOCK, decomposition.fronts[j].x, speed, max(family, 0))]
            events.append(Event(trigger.t, trigger.x, "birth"))
        elif trigger.kind in ("detach", "attach"):
            fronts[trigger.index] = _shedding(decomposition, trigger)
            events.append(Event(trigger.t, trigger.x, trigger.kind))
    if not events:
        return decomposition, []
    for index, places in cuts.items():
        subdomains[index] = _split_by_shocks(
            setting, decomposition.subdomains[index], decomposition.t, sorted(places)
        )
    chain = [item for pair in zip(fronts, [*subdomains, []], strict=True) for run in pair for item in run]
    new_fronts = [item for item in chain if isinstance(item, Front)]
    if decomposition.period is not None:
        new_fronts[-1] = replace(new_fronts[0], x=decomposition.fronts[-1].x)
    born = any(event.kind == "birth" for event in events)
    changed = replace(
        decomposition,
        fronts=tuple(new_fronts),
        subdomains=tuple(item for item in chain if isinstance(item, Subdomain)),
        last_birth=decomposition.t if born else decomposition.last_birth,
    )
    return changed, events


def _split_by_shocks(
    setting: Setting, subdomain: Subdomain, t: float, places: list[float]
) -> list[Front | Subdomain]:
    family = max(subdomain.chart.family, 0)
    chain: list[Front | Subdomain] = []
    for start, end in zip([0.0, *places], [*places, 1.0], strict=True):
        part = subdomain.profile.part(start, end)
        if chain:
            speed = float(setting.at(part.x[0], t).law.speeds(part.states[0])[family])
            chain.append(Front(SHOCK, float(part.x[0]), speed, family))
        chain.append(Subdomain(part, chart=subdomain.chart))
    return chain


def _shedding(decomposition: Decomposition, trigger: Trigger) -> list[Front | Subdomain]:
    """The shock, and on detaching the last old characteristic with the new ones that open beside it."""
    side = int(trigger.where)
    shock = replace(decomposition.fronts[trigger.index], emits=side, previous=None)
    if trigger.kind == "attach":
        return [shock]
    beside = decomposition.subdomains[trigger.index - (side < 0)].profile.states[-1 if side < 0 else 0]
    other = decomposition.subdomains[trigger.index - (side > 0)].profile.states[0 if side < 0 else -1]
    beside = beside + _OFF_CORNER * (other - beside)
    shed = Subdomain(Profile.constant(beside, shock.speed, shock.speed), opens=True)
    chain: list[Front | Subdomain] = [replace(shock, kind=KINK, emits=0), shed, shock]
    return chain if side < 0 else chain[::-1]
