"""The base of every law."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar, Self

import numpy as np
import sympy

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.compiled import Compiled, ExactPrinter
from ndnn_tf.formulas.names import put_in
from ndnn_tf.formulas.tables import Table
from ndnn_tf.laws import spectrum
from ndnn_tf.laws.definition import Definition
from ndnn_tf.laws.functions import Functions, X
from ndnn_tf.laws.recipe import Recipe
from ndnn_tf.laws.singular import mended
from ndnn_tf.numerics.arrays import Array, Tensor


class Law:
    """The pointwise physics of `U_t + f(U, x, t)_x = S(U, x, t)`.

    States are arrays of any shape whose last axis holds the `size` conserved variables, also for a
    scalar law. A law is immutable, and equal to any other of its class with the same expressions.
    """

    name: ClassVar[str]
    can_dry: ClassVar[bool] = False

    variables: tuple[str, ...]
    size: int
    has_source: bool
    _parameters: dict[str, float]
    _mirror: tuple[int, ...] | None
    _flux: tuple[sympy.Expr, ...]
    _source: tuple[sympy.Expr, ...]
    _carried: tuple[sympy.Expr, ...] | None = None
    _place: tuple[Array | float, ...] = ()
    _slack = 0.0
    _recipe: Recipe | None = None  # Laws pickled by release 0.1 have none.
    _templates: dict[str, tuple[sympy.Expr, ...]]

    def __init__(
        self,
        variables: Sequence[str],
        flux: Sequence[sympy.Expr],
        source: Definition | None,
        recipe: Recipe,
        mirror: tuple[int, ...] | None = None,
        own_source: Sequence[sympy.Expr] | None = None,
        carried: Sequence[sympy.Expr] | None = None,
    ) -> None:
        recipe.require_free(variables)
        size = len(variables)
        sources = tuple(own_source or [sympy.S.Zero] * size)
        if source is not None:
            given = recipe.expressions("source", source, (*variables, "x", "t"), size)
            sources = tuple(own + extra for own, extra in zip(sources, given, strict=True))
        templates = {"_flux": tuple(flux), "_source": sources} | (
            {"_carried": tuple(carried)} if carried else {}
        )
        vars(self).update(variables=tuple(variables), size=size, _mirror=mirror, _templates=templates)
        vars(self).update(self._filled(recipe))

    @property
    def primitives(self) -> tuple[str, ...]:
        """The names of the primitive variables."""
        return self.variables

    @property
    def breeds_waves(self) -> bool:
        """Whether a collision sheds waves of other families, so that weak ones must be left out."""
        return self.size > 1

    @property
    def composite_waves(self) -> bool:
        """Whether jumps open by Oleinik's envelope, in which a shock may touch a fan; else by Lax's rule."""
        return self.size == 1

    @property
    def carries_state(self) -> bool:
        """Whether the whole state travels along one family of characteristics."""
        return self.size == 1

    @property
    def parameters(self) -> Mapping[str, float]:
        return MappingProxyType(self._parameters)

    @cached_property
    def coefficients(self) -> dict[str, sympy.Expr]:
        """A built-in law's coefficients, each a number or an expression in x and t."""
        return self._recipe.coefficients if self._recipe else dict(sympy.sympify(self._parameters))

    def constant(self, name: str) -> float:
        """A coefficient that cannot vary. Inside a traced kernel it is a tensor."""
        return self._parameters[name] if name in self._parameters else float(self.coefficients[name])

    @property
    def tables(self) -> Mapping[str, Table]:
        """The tables that the law was given by name."""
        return MappingProxyType(self._recipe.tables if self._recipe else {})

    def with_parameters(self, /, **values: float) -> Self:
        """A copy of the law with other values for some of its `parameters`."""
        if all(
            name in self._parameters and self._parameters[name] == value for name, value in values.items()
        ):
            return self
        if self._recipe is None:
            raise ProblemError("A law pickled by release 0.1 cannot change its parameters. Build it anew.")
        law = object.__new__(type(self))
        kept = {
            k: v for k, v in vars(self).items() if not isinstance(getattr(type(self), k, 0), cached_property)
        }
        vars(law).update(kept | self._filled(self._recipe.changed(values)))
        return law

    def require_spans(self, domain: tuple[float, float], t_end: float) -> None:
        """Raise ProblemError if a table is too short for a problem, or a coefficient leaves its range."""
        self.functions.require_tables_span(domain, t_end)
        if self._recipe:
            self._recipe.require_within_bounds(domain, t_end)

    @cached_property
    def functions(self) -> Functions:
        return Functions(self.variables, self._flux, self._source, self._carried or self._flux)

    @property
    def mirror(self) -> Array | None:
        """The sign that each variable takes behind a wall, or None for a law without walls."""
        return None if self._mirror is None else np.array(self._mirror, dtype=float)

    @cached_property
    def varies(self) -> bool:
        """Whether the flux depends on x or t."""
        return self.functions.varies

    @cached_property
    def has_branches(self) -> bool:
        """Whether a scalar flux may have corners, or states at which its formula fails."""
        return self.functions.has_branches

    @cached_property
    def forced(self) -> bool:
        """Whether a uniform state can change: there is a source, or the flux depends on x."""
        return self.has_source or any(term.has(X) for term in self._flux)

    @property
    def expressions(self) -> tuple[sympy.Expr, ...]:
        """The flux, the source and what an interface carries, in the variables, x and t alone."""
        return (*self._flux, *self._source, *(self._carried or ()))

    def at(self, x: Array | float, t: Array | float = 0.0) -> Self:
        """The law at this place and time, which broadcast against the states' leading axes."""
        return self._view(_place=(x, t)) if self.varies else self

    def tolerating(self, slack: float) -> Self:
        """The law that takes a scalar state within `slack` of its range for one at the edge."""
        return self._view(_slack=slack)

    def flux(self, state: Array) -> Array:
        return self._evaluate(self.functions["flux", False], state, *self._here)

    def jacobian(self, state: Array) -> Array:
        """`df_i / dU_j`, of shape (..., m, m)."""
        return self._evaluate(self.functions["jacobian", False], state, *self._here)

    def hessian(self, state: Array) -> Array:
        """`d²f_i / dU_j dU_k`, of shape (..., m, m, m)."""
        return self._evaluate(self.functions["hessian", False], state, *self._here)

    def switches(self, state: Array) -> Array:
        """Values that change sign wherever the flux changes branch with the state, and may have a corner."""
        return self.functions["switches", False](self._as_state(state), *self._here)

    def singular_parts(self, state: Array) -> Array:
        """Values that are zero wherever the formula of a scalar flux may fail."""
        return self.functions["singular", False](self._as_state(state), *self._here)

    def source(self, state: Array, x: Array | float, t: Array | float) -> Array:
        return self._evaluate(self.functions["source", False], state, x, t)

    def forcing(self, state: Array, x: Array | float, t: Array | float) -> Array:
        """The right side of `U_t + f'(U) U_x`: the source, less the flux's own change with x."""
        return self._evaluate(self.functions["forcing", False], state, x, t)

    def carried(self, state: Array, x: Array | float, t: Array | float) -> Array:
        """What is the same on both sides of an interface: the flux, unless the law knows better."""
        return self._evaluate(self.functions["carried", False], state, x, t)

    def speeds(self, state: Array) -> Array:
        """The wave speeds in increasing order, NaN where the state is not admissible."""
        jacobian, finite = self._finite_jacobian(state)
        if self.size == 1:
            return np.where(finite[..., None], jacobian[..., 0], np.nan)
        return np.where(finite[..., None], spectrum.real_speeds(jacobian), np.nan)

    def eigensystem(self, state: Array) -> tuple[Array, Array, Array]:
        """The speeds, the left eigenvectors as rows and the right ones as columns: `left @ right = I`."""
        if self.size == 1:
            speeds = self.speeds(state)
            return speeds, np.ones((*speeds.shape, 1)), np.ones((*speeds.shape, 1))
        jacobian, finite = self._finite_jacobian(state)
        speeds, left, right = spectrum.eigensystem(jacobian)
        mask = np.where(finite, 1.0, np.nan)[..., None, None]
        return speeds * mask[..., 0], left * mask, right * mask

    def to_primitive(self, state: Array) -> Array:
        return self._as_state(state).copy()

    def to_conserved(self, primitive: Array) -> Array:
        return self._as_state(primitive).copy()

    def admissible(self, state: Array) -> Array:
        """Whether each state is finite, physical and hyperbolic."""
        return np.asarray(np.isfinite(self.speeds(state)).all(axis=-1))

    def require_admissible(self, state: Array, place: Callable[[int], str]) -> None:
        """Raise ProblemError for the first bad state. `place` says where the row of that index lies."""
        rows = self._as_state(state).reshape(-1, self.size)
        bad = np.flatnonzero(~self.admissible(rows))
        if bad.size:
            row = rows[bad[0]]
            local = self.at(*(np.broadcast_to(part, len(rows))[bad[0]] for part in self._place or (0, 0)))
            cause = local.fault(row) if np.isfinite(row).all() else "every value must be finite"
            raise ProblemError(
                f"Inadmissible state ({self.format_state(row)}), {place(int(bad[0]))}: {cause}."
            )

    def format_state(self, state: Array) -> str:
        """One state, for a message."""
        return ", ".join(f"{name} = {value:.6g}" for name, value in zip(self.variables, state, strict=True))

    def tensor_flux(self, state: Tensor, *place: Tensor) -> Tensor:
        """`flux` for a float64 tensor of shape (n, m). `place` is as for `tensor_forcing`."""
        return self._on_tensors("flux", state, place * self.varies)

    def tensor_jacobian(self, state: Tensor, *place: Tensor) -> Tensor:
        """`jacobian` for a float64 tensor of shape (n, m)."""
        return self._on_tensors("jacobian", state, place * self.varies)

    def tensor_source(self, state: Tensor, x: Tensor, t: Tensor) -> Tensor:
        """`source` for float64 tensors of shapes (n, m), (n,) and (n,)."""
        return self._on_tensors("source", state, (x, t))

    def tensor_forcing(self, state: Tensor, *place: Tensor) -> Tensor:
        """`place` is x, t and optionally an anchor: the x at which a coefficient's branch is chosen."""
        return self._on_tensors("forcing", state, place)

    def tensor_carried(self, state: Tensor, *place: Tensor) -> Tensor:
        return self._on_tensors("carried", state, place)

    def describe(self) -> dict[str, Any]:
        """The law as JSON data, the same in every process."""
        printer = ExactPrinter()
        return {
            "name": self.name,
            "variables": list(self.variables),
            "primitives": list(self.primitives),
            "parameters": dict(sorted(self._parameters.items())),
            **({"coefficients": self._formulas} if self._formulas else {}),
            "mirror": None if self._mirror is None else list(self._mirror),
            "flux": [printer.doprint(term) for term in self._flux],
            "source": [printer.doprint(term) for term in self._source],
        } | ({"carried": [*map(printer.doprint, self._carried)]} if self._carried else {})

    def __repr__(self) -> str:
        settings = [f"{name}={value!r}" for name, value in (self._parameters | self._formulas).items()]
        if self.has_source:
            settings.append(f"source={self.describe()['source']}")
        return f"{type(self).__name__}({', '.join(settings)})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Law) and type(other) is type(self) and other._key == self._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A law is immutable: build a new one instead of setting {name}.")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "functions"}

    def _view(self, **changes: Any) -> Self:
        view = object.__new__(type(self))
        vars(view).update(vars(self), functions=self.functions, **changes)
        return view

    def _filled(self, recipe: Recipe) -> dict[str, Any]:
        """The attributes that follow from the parameters' values."""
        terms = {key: tuple(put_in(e, recipe.values) for e in part) for key, part in self._templates.items()}
        has_source = not all(term.is_zero for term in terms["_source"])
        return {**terms, "has_source": has_source, "_recipe": recipe, "_parameters": recipe.values}

    @cached_property
    def _formulas(self) -> dict[str, float | str]:
        """The coefficients that are not parameters themselves."""
        return {
            name: float(value) if value.is_number else ExactPrinter().doprint(value)
            for name, value in self.coefficients.items()
            if name not in self._parameters
        }

    @cached_property
    def _key(self) -> str:
        return repr(self.describe())

    @property
    def _here(self) -> tuple[Array | float, ...]:
        if self.varies and not self._place:
            raise ProblemError(
                "This law's flux depends on x or t. Say where, as in law.at(x, t).flux(state)."
            )
        return self._place

    def _on_tensors(self, name: str, state: Tensor, place: tuple[Tensor, ...]) -> Tensor:
        return self._evaluate_tensor(self.functions[name, len(place) == 3], state, *place)

    def _as_state(self, state: Array) -> Array:
        state = np.asarray(state, dtype=float)
        if state.shape[-1:] != (self.size,):
            raise ProblemError(
                f"A state needs a last axis of size {self.size}, for {', '.join(self.variables)}, "
                f"but has shape {state.shape}."
            )
        return state

    def _evaluate(self, function: Compiled, state: Array, *coordinates: Array | float) -> Array:
        if self.functions.singular_parts:
            return mended(function, self._as_state(state), coordinates, self._slack)
        return function(self._as_state(state), *coordinates)

    def _evaluate_tensor(self, function: Compiled, state: Tensor, *coordinates: Tensor) -> Tensor:
        from ndnn_tf.backend import tf

        return function.on_tensors([*tf.unstack(state, self.size, axis=1), *coordinates])

    def _finite_jacobian(self, state: Array) -> tuple[Array, Array]:
        """The Jacobian, with zeros for states at which the law is not finite, and the mask of the others."""
        jacobian = self.jacobian(state)
        rows = np.isfinite(state) & np.isfinite(self.flux(state)) & np.isfinite(jacobian).all(axis=-1)
        finite = np.asarray(rows.all(axis=-1))
        return np.where(finite[..., None, None], jacobian, 0.0), finite

    def fault(self, state: Array) -> str:
        """Why one finite state is not admissible."""
        jacobian, finite = self._finite_jacobian(state)
        if not finite:
            return "the flux or its derivative is not finite there"
        speeds = np.linalg.eigvals(jacobian)
        listed = ", ".join(f"{speed:.6g}" for speed in speeds)
        if np.abs(speeds.imag).max() > spectrum.SMALLEST_SPEED_GAP * np.abs(speeds).max():
            return f"the wave speeds are complex ({listed}), so the law is not hyperbolic there"
        return f"the wave speeds ({listed}) are not distinct and lack a full set of eigenvectors"
