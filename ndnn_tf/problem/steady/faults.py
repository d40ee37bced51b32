"""The two ways in which a steady start fails."""

from ndnn_tf.errors import ProblemError


class NoSteadyFlow(ProblemError):
    """None was found."""


def none_found(cause: str) -> NoSteadyFlow:
    return NoSteadyFlow(f"there is no steady flow for the data at t = 0, or none was found: {cause}")


def not_unique(cause: str) -> ProblemError:
    return ProblemError(f"the steady flow is not unique: {cause}, or drop steady and give the start itself.")


def open_end(place: str) -> ProblemError:
    return not_unique(f"waves enter by the open end at {place}, and nothing fixes them. Give a value there")
