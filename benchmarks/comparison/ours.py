"""This package's solvers."""

from typing import Any

import ndnn_tf as nd
from comparison.cases import Answer, Case
from ndnn_tf.backend import keras
from ndnn_tf.models.direct_pinn import DirectPINN


def gauss_newton(case: Case, tol: float, seed: int) -> Answer:
    return _solve(case, tol=tol, capture=False, seed=seed)


def adam(case: Case, epochs: int, seed: int) -> Answer:
    return _solve(case, optimizer=keras.optimizers.Adam(2e-3), tol=0.1, epochs=epochs, seed=seed)


def direct_pinn(case: Case, steps: int, seed: int) -> Answer:
    pinn = DirectPINN(case.problem, width=20, depth=3, points=2000, seed=seed)
    pinn.compile(keras.optimizers.Adam(keras.optimizers.schedules.CosineDecay(5e-3, steps)))
    pinn.fit(steps_per_epoch=steps, verbose=0)
    return Answer(pinn.sample)


def _solve(case: Case, **options: Any) -> Answer:
    solution = nd.solve(case.problem, verbose=0, **options)
    return Answer(solution, lambda t: solution.fronts(t)["x"].to_numpy(float))
