"""Starting again with a tighter aim, when a solve ends above its tolerance."""

from ndnn_tf.errors import SolveError

SMALLEST_TOL = 1e-11  # Round-off in the networks leaves no more to gain below this.
_MOST_RESTARTS = 3
_MARGIN = 0.4  # Of tol, as the error does not fall quite in step with the aim.
_MOST_TIGHTENING = 0.02  # The cost grows with each digit.


def tighter_aim(aim: float, excess: float, restarts: int) -> float:
    """The tol to aim at, after a pass that ended with `excess` times the user's. Raises if none will help."""
    if restarts == _MOST_RESTARTS or aim <= SMALLEST_TOL:
        raise SolveError(f"Aiming as low as {aim:.1e} did not bring it down.")
    return max(aim * max(_MARGIN / excess, _MOST_TIGHTENING), SMALLEST_TOL)
