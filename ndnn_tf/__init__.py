"""1D hyperbolic conservation laws with exactly sharp shocks."""
