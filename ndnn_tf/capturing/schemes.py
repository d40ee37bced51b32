"""Which scheme serves which law."""

from ndnn_tf.capturing.channel import ChannelScheme
from ndnn_tf.capturing.gas import GasScheme
from ndnn_tf.capturing.scalar import ScalarScheme
from ndnn_tf.capturing.scheme import Scheme
from ndnn_tf.capturing.system import SystemScheme
from ndnn_tf.capturing.water import WaterScheme
from ndnn_tf.laws import Channel, Euler, ShallowWater
from ndnn_tf.problem.problem import Problem
from ndnn_tf.problem.scales import Scales

_OWN_SCHEMES = {ShallowWater: WaterScheme, Channel: ChannelScheme, Euler: GasScheme}


def scheme_for(problem: Problem, scales: Scales) -> Scheme:
    general = ScalarScheme if problem.law.size == 1 else SystemScheme
    own = (scheme for kind, scheme in _OWN_SCHEMES.items() if isinstance(problem.law, kind))
    return next(own, general)(problem, scales)
