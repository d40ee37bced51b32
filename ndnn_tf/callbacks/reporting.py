"""Which callbacks report a solve, and in what order."""

from collections.abc import Mapping
from typing import Any

from ndnn_tf.callbacks.base import SolverCallback
from ndnn_tf.callbacks.checkpoint import Checkpointer, Figures
from ndnn_tf.callbacks.csv_logs import CSVLogs
from ndnn_tf.callbacks.progress import Progress
from ndnn_tf.solution.run_folder import RunFolder


def reporters(folder: RunFolder | None, settings: Mapping[str, Any], verbose: int) -> list[SolverCallback]:
    """The callbacks that write the run folder and show progress.

    The checkpoint comes first, as it prepares the folder and must be written before a second Ctrl-C.
    """
    callbacks: list[SolverCallback] = []
    if folder is not None:
        from ndnn_tf.callbacks.tensorboard_logs import TensorBoardLogs  # It imports matplotlib.

        callbacks += [
            Checkpointer(folder, settings),
            CSVLogs(folder),
            TensorBoardLogs(folder, settings),
            Figures(folder),
        ]
    if verbose:
        callbacks.append(Progress(folder.path if folder else None))
    return callbacks
