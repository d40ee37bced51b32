"""A law without its numbers. Laws of one form share traced kernels, which take the numbers as inputs."""

from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from typing import Any

from ndnn_tf.laws.law import Law
from ndnn_tf.numerics.arrays import Tensor

# All that a kernel can read of a law besides its functions and constants. Anything else could differ between
# laws of one form, so the stand-in lacks it.
_TRAITS = ("variables", "size", "has_source", "varies", "forced", "has_branches", "can_dry")


@dataclass(frozen=True)
class Form:
    """A law's structure, which compares equal for laws that differ only in their `numbers`."""

    key: tuple[Any, ...]
    law: Law = field(compare=False)
    numbers: tuple[float, ...] = field(compare=False)

    def with_inputs(self, numbers: list[Tensor]) -> Law:
        """A stand-in for any law of this form, whose tensor methods and constants use these scalars."""
        rest, law = iter(numbers), self.law
        constants = {name: next(rest) for name in _constants(law)}
        functions = {
            key: function.with_numbers(list(islice(rest, len(function.numbers))))
            for key, function in law.functions.in_kernels(law.forced).items()
        }
        stand_in = object.__new__(type(law))
        vars(stand_in).update({name: getattr(law, name) for name in _TRAITS})
        vars(stand_in).update(functions=functions, _parameters=constants)
        return stand_in


@lru_cache(maxsize=64)
def form_of(law: Law) -> Form:
    constants, functions = _constants(law), law.functions.in_kernels(law.forced)
    traits = (getattr(law, name) for name in _TRAITS)
    key = (type(law), *traits, *constants, *(function.code for function in functions.values()))
    numbers = (*constants.values(), *(n for function in functions.values() for n in function.numbers))
    return Form(key, law, numbers)


def _constants(law: Law) -> dict[str, float]:
    return {name: float(value) for name, value in law.coefficients.items() if value.is_number}
