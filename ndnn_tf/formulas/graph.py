"""Reads a Python function written with TensorFlow or keras.ops from the graph that it builds."""

from collections.abc import Callable, Sequence
from typing import Any

import sympy

from ndnn_tf.backend import tf
from ndnn_tf.formulas.proxy import ARITHMETIC, LOGIC, as_number, to_sympy, within_size
from ndnn_tf.numerics.arrays import Tensor

_NUMPY_NAMES = {
    **{name.title().replace("_", ""): name for name in (*ARITHMETIC, *LOGIC)},
    **{f"A{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")},
    "Abs": "absolute",
    "AddV2": "add",
    "ClipByValue": "clip",
    "FloorMod": "remainder",
    "Log1p": "log1p",
    "Mul": "multiply",
    "Neg": "negative",
    "Pow": "power",
    "RealDiv": "divide",
    "Select": "where",
    "SelectV2": "where",
    "Sigmoid": "expit",
    "Sub": "subtract",
}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{operation: (ARITHMETIC | LOGIC)[name] for operation, name in _NUMPY_NAMES.items()},
    "AddN": sympy.Add,
    "Identity": lambda value: value,
    "Relu": lambda value: sympy.Max(value, 0),
    "Rsqrt": lambda value: 1 / sympy.sqrt(value),
    "Softplus": lambda value: sympy.log(1 + sympy.exp(value)),
    "SquaredDifference": lambda first, second: (first - second) ** 2,
}


class UnsupportedOperation(TypeError):
    """The function builds a graph, but not one of elementwise operations alone."""


def trace_with_tensorflow(function: Callable[..., Any], symbols: Sequence[sympy.Symbol]) -> list[sympy.Expr]:
    with tf.Graph().as_default():
        # Vectors, so that an operation across points shows up and is refused.
        inputs = [tf.compat.v1.placeholder(tf.float64, (None,)) for _ in symbols]
        result = function(*inputs)
    known = {tensor.name: symbol for tensor, symbol in zip(inputs, symbols, strict=True)}

    def convert(tensor: Tensor) -> sympy.Basic:
        if not tf.is_tensor(tensor):
            return to_sympy(tensor)
        if tensor.name not in known:
            known[tensor.name] = within_size(convert_operation(tensor))
        return known[tensor.name]

    def convert_operation(tensor: Tensor) -> sympy.Basic:
        kind, operands = tensor.op.type, tensor.op.inputs
        if kind == "Const" and tensor.shape.num_elements() == 1:
            return to_sympy(tf.get_static_value(tensor).item())
        if kind == "Fill":
            return convert(operands[1])
        if kind == "Cast" and tensor.dtype.is_floating:
            return as_number(convert(operands[0]))
        if kind in _OPERATIONS:
            return _OPERATIONS[kind](*map(convert, operands))
        raise UnsupportedOperation(f"the TensorFlow operation {kind} is not supported")

    if tf.is_tensor(result) and result.op.type == "Pack":
        result = list(result.op.inputs)
    return [as_number(convert(value)) for value in (result if isinstance(result, list | tuple) else [result])]
