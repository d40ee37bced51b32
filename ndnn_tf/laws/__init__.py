"""Pointwise physics: flux, wave speeds, admissible states and variable conversions."""

from ndnn_tf.laws.catalogue import built_in_laws, coefficient_names
from ndnn_tf.laws.channel import Channel
from ndnn_tf.laws.conversion import conversion_from
from ndnn_tf.laws.custom import CustomLaw
from ndnn_tf.laws.euler import Euler
from ndnn_tf.laws.law import Law
from ndnn_tf.laws.pipe import Pipe
from ndnn_tf.laws.scalar import Advection, BuckleyLeverett, Burgers, Traffic
from ndnn_tf.laws.shallow_water import ShallowWater
from ndnn_tf.laws.triangular import Triangular

__all__ = [
    "Advection",
    "BuckleyLeverett",
    "Burgers",
    "Channel",
    "CustomLaw",
    "Euler",
    "Law",
    "Pipe",
    "ShallowWater",
    "Traffic",
    "Triangular",
    "built_in_laws",
    "coefficient_names",
    "conversion_from",
]
