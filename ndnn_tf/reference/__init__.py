"""Exact solutions and a classical scheme, to compare with. The solver never imports them."""

from ndnn_tf.reference.closed_forms import closed_form
from ndnn_tf.reference.finite_volumes import godunov
from ndnn_tf.reference.self_similar import exact_riemann
from ndnn_tf.reference.variational import lax_oleinik

__all__ = ["closed_form", "exact_riemann", "godunov", "lax_oleinik"]
