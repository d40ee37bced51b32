"""Shortcuts shared by the tests of whole solves."""

from pathlib import Path

import ndnn_tf as nd


def solve(problem, **options):
    """By networks alone, unless told otherwise, so that no fault of theirs hides behind finite volumes."""
    return nd.solve(problem, **{"verbose": 0, "capture": False, **options})


def example(name):
    return nd.load_problem(Path(__file__).parents[1] / "examples" / f"{name}.toml")


class Census(nd.SolverCallback):
    """The largest share of the subdomains that rested in a fit."""

    most = 0.0

    def on_train_begin(self, logs=None):
        decomposition = self.model.report.plan.decomposition
        self.most = max(self.most, len(decomposition.resting) / len(decomposition.subdomains))
