"""Why a stage ends, and what changes then."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Event:
    """A change of decomposition at time `t` and place `x`.

    In a graph, x is along its `link`. A wave that reaches a node or leaves it does so on one link.
    """

    t: float
    x: float
    kind: str
    link: str = ""


@dataclass(frozen=True)
class Trigger:
    """Why a stage ends, and where.

    | kind   | index     | where              | meaning                                        |
    |--------|-----------|--------------------|------------------------------------------------|
    | close  | subdomain |                    | its two fronts meet                            |
    | fold   | subdomain | ξ                  | a gradient blows up                            |
    | detach | front     | the side, -1 or 1  | a shock starts to shed characteristics         |
    | attach | front     |                    | it stops                                       |
    | enter  | front     |                    | a wave starts to leave this gate               |
    """

    kind: str
    t: float
    x: float
    index: int
    where: float = 0.0
