"""What the experiments share: the command line, the run folder, error norms and the closing summary."""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import ndnn_tf as nd
from ndnn_tf.backend import keras
from ndnn_tf.numerics.arrays import Array

Field = Callable[[Any, Any], Array]

EXACT: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1, "zorder": 3}
_LEARNING_RATE = 2e-3
_STEPS_PER_EPOCH = 50


class Sizes(NamedTuple):
    """The paper's neurons a layer, hidden layers and training points, and a `tol` within Adam's reach."""

    width: int
    depth: int
    points: int
    tol: float = 0.1


class Row(NamedTuple):
    """A line of errors.csv. With no `exact`, the value is itself an error."""

    quantity: str
    value: float
    exact: float = np.nan
    paper: float = np.nan


@dataclass(frozen=True)
class Run:
    """One run of an experiment, as the command line describes it."""

    folder: Path
    seed: int = 0
    adam: bool = False
    epochs: int = 100

    def options(self, paper: Sizes) -> dict[str, Any]:
        """The keywords of `solve`: networks alone, and with Adam those of the paper's sizes."""
        if not self.adam:
            return {"seed": self.seed, "capture": False}
        training = {"optimizer": keras.optimizers.Adam(_LEARNING_RATE), "epochs": self.epochs}
        return {"seed": self.seed, **training, **paper._asdict()}

    def solve(self, problem: nd.Problem, paper: Sizes, subfolder: str = "", **options: Any) -> nd.Solution:
        return nd.solve(problem, log_dir=self.folder / subfolder, **self.options(paper), **options)

    def direct_pinn(self, problem: nd.Problem, paper: Sizes) -> nd.DirectPINN:
        print(f"Training a direct PINN for {self.epochs * _STEPS_PER_EPOCH:,} steps", flush=True)
        pinn = nd.DirectPINN(problem, paper.width, paper.depth, paper.points, seed=self.seed)
        pinn.compile(keras.optimizers.Adam(_LEARNING_RATE), steps_per_execution=_STEPS_PER_EPOCH)
        pinn.fit(epochs=self.epochs, steps_per_epoch=_STEPS_PER_EPOCH, verbose=0)
        return pinn

    @contextmanager
    def figure(self, name: str, columns: int = 1, rows: int = 1) -> Iterator[list[Axes]]:
        """Axes to draw on, saved as `name`.png when the block ends."""
        figure = Figure((max(4.6 * columns, 6.4), 4.2 * rows), dpi=100, layout="constrained")
        yield list(figure.subplots(rows, columns, squeeze=False).flat)
        self.folder.mkdir(parents=True, exist_ok=True)
        figure.savefig(self.folder / f"{name}.png")

    def report(self, rows: Sequence[Row]) -> None:
        """Write errors.csv and print it."""
        table = pd.DataFrame(rows)
        table.insert(3, "error", (table.value - table.exact.fillna(0)).abs())
        table["value"] = table.value.where(table.exact.notna())
        table.to_csv(self.folder / "errors.csv", index=False)
        shown = table.dropna(axis="columns", how="all").set_index("quantity").rename_axis(None)
        formats = dict.fromkeys(shown, "{:.10g}".format) | {"error": "{:.1e}".format}
        print(f"\n{shown.to_string(formatters=formats, na_rep='', col_space=10)}")
        print(f"\nFigures, logs and errors.csv are in {self.folder}")


def launch(experiment: Callable[[Run], None], arguments: Sequence[str] | None = None) -> None:
    """Run `experiment` as the command line asks."""
    script = sys.modules[experiment.__module__]
    parser = argparse.ArgumentParser(description=script.__doc__)
    parser.add_argument("--log-dir", type=Path, help="where to write (default: a new folder under logs/)")
    parser.add_argument("--seed", type=_at_least(0), default=Run.seed, help="draws the first weights")
    parser.add_argument(
        "--optimizer",
        choices=("gauss-newton", "adam"),
        default="gauss-newton",
        help="adam trains networks of the paper's sizes, and is slower and far less accurate",
    )
    parser.add_argument(
        "--epochs",
        type=_at_least(1),
        default=Run.epochs,
        help=f"the most epochs of {_STEPS_PER_EPOCH} steps in a fit with Adam (default: {Run.epochs})",
    )
    chosen = parser.parse_args(arguments)
    if chosen.log_dir and (chosen.log_dir / "errors.csv").exists():
        parser.error(f"{chosen.log_dir} holds an earlier run. Delete it, or choose another --log-dir.")
    try:
        folder = chosen.log_dir or _new_folder(Path(str(script.__file__)).stem)
        experiment(Run(folder, chosen.seed, chosen.optimizer == "adam", chosen.epochs))
    except (nd.ProblemError, nd.SolveError, OSError) as error:
        sys.exit(f"Error: {error}")


def _at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"expected a whole number of at least {least}, got {text!r}")
        return int(text)

    return whole_number


def _new_folder(name: str) -> Path:
    logs = Path("logs")
    logs.mkdir(exist_ok=True)
    return logs / Path(tempfile.mkdtemp(prefix=f"{name}-{time.strftime('%Y%m%d-%H%M%S')}-", dir=logs)).name


def quadrature(solution: nd.Solution, t: float) -> tuple[Array, Array]:
    """Points and weights in x. They crowd at each front, so they see a jump that is slightly misplaced."""
    start, end = solution.domain
    offsets = (end - start) * np.geomspace(1e-13, 1e-2, 40)
    near_fronts = solution.fronts(t).x.to_numpy()[:, None] + np.r_[-offsets, 0, offsets]
    edges = np.union1d(np.linspace(start, end, 201), near_fronts.clip(start, end))
    nodes, weights = np.polynomial.legendre.leggauss(4)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()


def l1_error(solution: nd.Solution, exact: Field, other: Field | None = None) -> float:
    """The relative L1 error of `solution`, or of `other`, for the worst variable at the worst of 4 times."""
    errors = []
    for t in error_times(solution.t_end):
        x, weights = quadrature(solution, t)
        truth = exact(x, t)
        errors.append(weights @ np.abs((other or solution)(x, t) - truth) / (weights @ np.abs(truth)))
    return float(np.max(errors))


def error_times(end: float) -> list[float]:
    return [end * share for share in (0.25, 0.5, 0.75, 1)]


def accuracy(solution: nd.Solution, exact: Field, prefix: str = "") -> list[Row]:
    """The true error, beside what the solver made of it without knowing the answer."""
    return [
        Row(f"{prefix}L1 error", l1_error(solution, exact)),
        Row(f"{prefix}solver's estimate", solution.error_estimate),
    ]


def shocks(solution: Any, t: float) -> Array:
    """The places of the shocks of a solution or a closed form, from the left."""
    return solution.fronts(t).query("kind == 'shock'").x.to_numpy()


def first_event(solution: nd.Solution, kind: str) -> tuple[float, float]:
    """Its t and x, which are NaN if the solve found none."""
    found = solution.events.query("kind == @kind")
    return (found.t.iloc[0], found.x.iloc[0]) if len(found) else (np.nan, np.nan)


def draw_profile(ax: Axes, solution: nd.Solution, exact: Field, t: float, variable: str = "u") -> None:
    """One conserved variable at time t, over the exact one."""
    solution.plot_profile(t, variable, ax=ax, label="NDNN", linewidth=2.5, color="tab:orange")
    x, _ = quadrature(solution, t)
    states = exact(x, t).reshape(len(x), -1)
    ax.plot(x, states[:, solution.variables.index(variable)], label="exact", **EXACT)
    ax.set_title(f"t = {t:.4g}")
    ax.legend()


def draw_field(ax: Axes, x: Array, t: Array, values: Array, name: str = "u", **style: Any) -> None:
    """`values` at the `pixels` x and t, in the colours of `plot_spacetime`."""
    ax.figure.colorbar(ax.pcolormesh(x, t, values, cmap="coolwarm", **style), ax=ax, label=name)
    ax.set(xlabel="x", ylabel="t")


def pixels(domain: tuple[float, float], t_end: float) -> list[Array]:
    """The x and t of each pixel of a picture."""
    centres = (np.arange(300) + 0.5) / 300
    return list(np.meshgrid(np.interp(centres, (0, 1), domain), t_end * centres))
