"""A problem's named numbers, and its data with their values put in."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NoReturn

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.names import as_function, keywords_of, named_table, require_name
from ndnn_tf.formulas.parsing import FUNCTION_NAMES, parse_number
from ndnn_tf.formulas.unary import Unary
from ndnn_tf.laws import Law
from ndnn_tf.messages import shown, within
from ndnn_tf.nodes.scope import uses
from ndnn_tf.problem.curves import Formula
from ndnn_tf.problem.piecewise import Piecewise, Sampled, read_break


@dataclass(frozen=True)
class Origin:
    """A problem's own parameters as `given`, and its domain and t_end as `written`, before evaluation."""

    given: Mapping[str, Any] = field(default_factory=dict)
    written: Mapping[str, tuple[Any, Any]] = field(default_factory=dict)  # By field: the text and its value.


class Parameters(dict[str, float]):
    """A read-only dict of the numeric parameters of a problem and its law, with their `tables` and networks.

    `origin` tells which are the problem's own, so that `dataclasses.replace` with a new law drops the old
    law's.
    """

    def __init__(self, values: Mapping[str, Any], origin: Origin) -> None:
        self.tables = {name: value for name, value in values.items() if isinstance(value, Unary)}
        super().__init__({name: value for name, value in values.items() if name not in self.tables})
        self.origin = origin

    def __reduce__(self) -> tuple[Any, ...]:
        return Parameters, ({**self, **self.tables}, self.origin)

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError("A problem is immutable: with_parameters(name=value) makes a changed copy.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse


def evaluated(given: Any, known: Mapping[str, Any]) -> dict[str, Any]:
    """The value of each parameter, or its table. A formula may use those before it, and the `known` ones."""
    if not isinstance(given, Mapping):
        raise ProblemError(f"parameters must map names to numbers, but is {shown(given)}.")
    values: dict[str, Any] = {}
    for name, value in given.items():
        require_name(name, "parameter")
        with within(f"parameter {name}"):
            if isinstance(value := as_function(value), Unary):
                values[name] = named_table(name, value)
            else:
                values[name] = parse_number(
                    value, {k: v for k, v in known.items() if k not in given} | values
                )
    return values


def settled(law: Law, parameters: Any) -> tuple[Law, dict[str, Any], dict[str, Any]]:
    """The law with the problem's values put in, the problem's own parameters as given, and all values."""
    if isinstance(parameters, Parameters):
        # A copied problem may have been given another law, whose values then hold.
        changed: dict[str, Any] = {
            name: value for name, value in law.parameters.items() if value != parameters.get(name)
        }
        changed |= law.tables
        parameters = {name: changed.get(name, value) for name, value in parameters.origin.given.items()}
    given = {} if parameters is None else parameters
    own = evaluated(given, {**law.tables, **law.parameters})
    for name, table in law.tables.items():
        if (other := own.get(name, table)) is not table and not (
            isinstance(other, Unary) and other.describe() == table.describe()
        ):
            raise ProblemError(
                f"the law has a table {name!r} of its own. Use another name, or build a new law."
            )
    shared = {
        name: own[name] for name in (*law.parameters, *law.coefficients) if isinstance(own.get(name), float)
    }
    law = law.laid(None).with_parameters(**shared)
    own |= {name: table for name, table in law.tables.items() if name in own}
    # A Keras model may be trained further, so the copy is what is kept.
    given = {name: own[name] if isinstance(own[name], Unary) else value for name, value in given.items()}
    return law, given, {**law.tables, **own, **law.parameters}


@dataclass(frozen=True)
class Context:
    """The names that a problem's data may use: all `values`, of which `own` are not the law's."""

    law: Law
    values: Mapping[str, Any]
    own: Collection[str]

    def bound(self, data: Any, ring: tuple[float, float] | None = None) -> Any:
        """The data with the parameters' values bound to its formulas, breaks and functions.

        An argument with a default keeps it, unless the problem has a parameter of its own by that name.
        Samples are joined round the `ring`, which is the domain if that is periodic.
        """
        if isinstance(data, float | int):
            return data
        bind, data = partial(self.bound, ring=ring), as_function(data)
        if isinstance(data, str):
            return Formula(data, self.values)
        if isinstance(data, Sampled):
            return data.suited(self.law, ring)
        if isinstance(data, Piecewise):
            with within("breaks"):
                breaks = [read_break(point, self.values) for point in data.written_breaks]
            return Piecewise(breaks, map(self.bound, data.pieces))
        if isinstance(data, Mapping):
            return {name: bind(entry) for name, entry in data.items()}
        if isinstance(data, list | tuple):
            return (list if isinstance(data, list) else tuple)(map(bind, data))
        if callable(data) and (keywords := keywords_of(data, 1, self.own, self.values)):
            return partial(data, **{name: self.values[name] for name in keywords})
        return data

    def bound_end(self, data: Any) -> Any:
        """As `bound`, for boundary data. A word such as "wall" is returned as it is."""
        word = data.strip() if isinstance(data, str) else ""
        is_name = word in self.values and word not in ("open", "wall", "periodic")
        if len(word) > 2 and word.isalpha() and not is_name:
            return data
        if uses(data, self.law.quantities.keys() - {*self.values, *FUNCTION_NAMES}):
            raise ProblemError(
                f"{shown(data)} depends on the state at that end, which only a value given by name may, as "
                f'in {{{self.law.variables[-1]!r}: "2*{self.law.variables[0]}"}}. If the time is meant, '
                "name it t."
            )
        return self.bound(data)
