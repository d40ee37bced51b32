"""Shortcuts shared by the tests of whole solves."""

from pathlib import Path

import ndnn_tf as nd


def solve(problem, **options):
    return nd.solve(problem, verbose=0, **options)


def example(name):
    return nd.load_problem(Path(__file__).parents[1] / "examples" / f"{name}.toml")
