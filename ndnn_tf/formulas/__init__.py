"""Formulas and Python functions as SymPy expressions, and where they are not smooth."""
