"""Riemann problems, decompositions and the events that change them."""
