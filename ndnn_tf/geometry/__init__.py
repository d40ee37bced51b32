"""Fronts, charts, decompositions and networks, as plain data."""
