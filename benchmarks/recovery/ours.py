"""`fit` with its defaults."""

import pandas as pd

from ndnn_tf.inverse.fitting import fit
from recovery.road import PROBLEM, START


def recover(data: pd.DataFrame, tol: float) -> list[float]:
    return list(fit(PROBLEM, data, START, tol=tol, verbose=0).parameters.values())
