"""Derivatives of a solution by its problem's parameters, from the linearized equations of each stage.

The unknown is the potential ψ: the derivative of ∫U dx. Its slope in x is the derivative of the values,
and it steps by -[U] δ across a jump that is shifted by δ. Unlike that slope, it stays bounded and smooth in
the solution's own charts, even at the centre of a fan or where a shock is born.

All arrays here are in the solver's scaled units, and their last axis runs over the parameters.
"""
