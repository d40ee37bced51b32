"""The base of every law."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, Self

import numpy as np
import sympy

from ndnn_tf.errors import ProblemError
from ndnn_tf.formulas.compiled import Compiled
from ndnn_tf.formulas.landmarks import probe_grid
from ndnn_tf.formulas.lookup import lookups
from ndnn_tf.laws import spectrum
from ndnn_tf.laws.functions import T, X
from ndnn_tf.laws.singular import mended
from ndnn_tf.laws.statement import Statement
from ndnn_tf.numerics.arrays import Array, Tensor


class Law(Statement):
    """The pointwise physics of `U_t + f(U, x, t)_x = S(U, x, t)`.

    States are arrays of any shape whose last axis holds the `size` conserved variables, also for a
    scalar law. A law is immutable, and equal to any other of its class with the same expressions.
    """

    can_dry: bool = False
    has_head: bool = False  # Whether discharge and energy head are continuous across a step in the bed.
    junction: tuple[str, str] | None = None  # What a node conserves and makes equal, unless it says.
    steps_are_nodes: bool = (
        False  # Whether that `junction`, and not the flux, holds where a coefficient jumps.
    )
    untracked: str = ""  # What networks do not follow, if only cells solve this law.
    other_names: tuple[tuple[str, ...], ...] = ()  # Sets of quantities that `from_names` takes for a state.
    _place: tuple[Array | float, ...] = ()
    _slack = 0.0

    @property
    def breeds_waves(self) -> bool:
        """Whether colliding waves give rise to waves of other families, as in any system."""
        return self.size > 1

    @property
    def scatters(self) -> bool:
        """Whether this is a system whose source or varying flux keeps turning each wave into others."""
        return self.breeds_waves and self.forced

    @property
    def composite_waves(self) -> bool:
        """Whether jumps open by Oleinik's envelope, in which a shock may touch a fan; else by Lax's rule."""
        return self.size == 1

    @property
    def carries_state(self) -> bool:
        """Whether the whole state travels along one family of characteristics."""
        return self.size == 1

    @property
    def adds_mass(self) -> bool:
        """Whether the source acts on a mass that can run out, as rain does."""
        return self.can_dry and not self._source[0].is_zero

    def at(self, x: Array | float, t: Array | float = 0.0) -> Self:
        """The law at this place and time, which broadcast against the states' leading axes."""
        return self._view(_place=(x, t)) if self.varies else self

    def tolerating(self, slack: float) -> Self:
        """A copy that treats a scalar state up to `slack` outside the flux's range as lying on its edge."""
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
        """Values that change sign at the states where the flux switches case, and so may have a corner."""
        return self.functions["switches", False](self._as_state(state), *self._here)

    def singular_parts(self, state: Array) -> Array:
        """Values that are zero wherever the formula of a scalar flux may fail."""
        return self.functions["singular", False](self._as_state(state), *self._here)

    def source(self, state: Array, x: Array | float, t: Array | float) -> Array:
        return self._evaluate(self.functions["source", False], state, x, t)

    def forcing(self, state: Array, x: Array | float, t: Array | float) -> Array:
        """`S - f_x` at a fixed state: the right side of the quasilinear form `U_t + f'(U) U_x`."""
        return self._evaluate(self.functions["forcing", False], state, x, t)

    def carried(self, state: Array, x: Array | float, t: Array | float) -> Array:
        """What is continuous across an interface: the flux, or over a bed the discharge and the head."""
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

    def velocity(self, state: Array) -> Array:
        """The speed at which the first variable moves, if that is a mass; zero where there is none."""
        mass = self._as_state(state)[..., 0]
        return np.asarray(self.flux(state)[..., 0] / np.where(mass == 0, 1, mass))

    def uniform_flow(self, slope: float) -> sympy.Expr | None:
        """The discharge whose friction balances a bed of this slope, in the first variable, x and t.

        None for a law without friction on a bed.
        """
        return None

    @property
    def friction_slope(self) -> sympy.Expr:
        """For a law that `has_head`: the head that friction takes in a unit of length."""
        raise NotImplementedError

    @property
    def outline(self) -> "Law":
        """A law whose terms have the same steps and features in x and t, and in which to look for them."""
        return self

    @property
    def state_names(self) -> list[str]:
        """All by which data may give a state."""
        return list(dict.fromkeys(chain(self.variables, self.primitives, *self.other_names)))

    def from_names(self, names: tuple[str, ...], values: Array, x: Array) -> Array:
        """The states at x that have these values of the primitive variables, or of any `other_names`."""
        return self.to_conserved(values)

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

    @property
    def has_limits(self) -> bool:
        """Whether a solution could pass a physical bound, such as a road's jam density, unnoticed."""
        return False

    def require_within_limits(self, states: Array, x: Array, t: float, slack: float) -> None:
        """Raise IllPosed if a state (n, m) passes such a bound by more than the share `slack`."""

    def place_name(self, x: float, inside: float | None = None) -> str:
        """A place on the line, for a message. On a graph it is on the link that holds x, or else `inside`."""
        laying = self._recipe.laying
        return f"x = {x:.6g}" if laying is None else laying.place_name(x, x if inside is None else inside)

    @staticmethod
    def sampled(expression: sympy.Expr, domain: tuple[float, float], t_end: float) -> Array:
        """Values of an expression in x and t that show its range. Raises if a table in it is too short."""
        grid = probe_grid(expression, {X: domain, T: (0, t_end)})
        for table, argument in lookups([expression]):
            table.require_covers(Compiled([argument], [X, T], ())(grid))
        return Compiled([expression], [X, T], ())(grid)

    def format_state(self, state: Array) -> str:
        """One state, for a message."""
        return ", ".join(f"{name} = {value:.6g}" for name, value in zip(self.variables, state, strict=True))

    def tensor_flux(self, state: Tensor, *place: Tensor) -> Tensor:
        """`flux` for a float64 tensor of shape (n, m). `place` is as for `tensor_forcing`."""
        return self._on_tensors("flux", state, place)

    def tensor_jacobian(self, state: Tensor, *place: Tensor) -> Tensor:
        """`jacobian` for a float64 tensor of shape (n, m)."""
        return self._on_tensors("jacobian", state, place)

    def tensor_source(self, state: Tensor, x: Tensor, t: Tensor) -> Tensor:
        """`source` for float64 tensors of shapes (n, m), (n,) and (n,)."""
        return self._on_tensors("source", state, (x, t))

    def tensor_forcing(self, state: Tensor, *place: Tensor) -> Tensor:
        """`forcing` for tensors. `place` is x, t and optionally the x at which conditions on x are tested."""
        return self._on_tensors("forcing", state, place)

    def tensor_entries(self, name: str, state: Sequence[Tensor], *place: Tensor) -> list[Tensor]:
        """The entries of "flux", "jacobian" and so on as a flat list. Each, like each variable, is (n,)."""
        place *= self.varies or name not in ("flux", "jacobian")
        return self._evaluate_tensors(self.functions[name, len(place) == 3], state, *place)

    def _view(self, **changes: Any) -> Self:
        """A shallow copy with these attributes changed, which shares the compiled functions."""
        view = object.__new__(type(self))
        vars(view).update(vars(self), functions=self.functions, **changes)
        return view

    @property
    def _here(self) -> tuple[Array | float, ...]:
        if self.varies and not self._place:
            raise ProblemError(
                "This law's flux depends on x or t. Say where, as in law.at(x, t).flux(state)."
            )
        return self._place

    def _on_tensors(self, name: str, state: Tensor, place: tuple[Tensor, ...]) -> Tensor:
        from ndnn_tf.backend import tf

        columns = tf.unstack(state, self.size, axis=1)
        # Constant entries stay tied to the state, so that a tape gives zeros for them and not None.
        values = tf.stack(self.tensor_entries(name, columns, *place), axis=1) + 0.0 * columns[0][:, None]
        return tf.reshape(values, (-1, self.size, self.size)) if name == "jacobian" else values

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

    def _evaluate_tensors(self, function: Compiled, state: Sequence[Tensor], *place: Tensor) -> list[Tensor]:
        return function.on_tensors([*state, *place])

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
