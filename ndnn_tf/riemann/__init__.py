"""Exact Riemann solvers: inside the domain, at a boundary and at an interface."""
