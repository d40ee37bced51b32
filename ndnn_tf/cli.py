"""The `ndnn` command. Each subcommand imports what it needs, so help and bad input answer at once."""

from __future__ import annotations

import errno
import sys
from pathlib import Path
from typing import Any

import click

from ndnn_tf.errors import ProblemError, SolveError
from ndnn_tf.inverse.command import fit
from ndnn_tf.solution.commands import envelope, plot, sample, trajectory

_INTERRUPTED = 130
_CAPTURE = {"auto": True, "never": False, "always": "always"}
_COUNT = click.IntRange(min=1)
_PATH = click.Path(path_type=Path)


class _Commands(click.Group):
    """Reports bad input, failed solves and file errors in one message, without a traceback."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (ProblemError, SolveError) as error:
            raise click.ClickException(str(error)) from None
        except MemoryError:
            raise click.ClickException("There is not enough memory. Ask for fewer points.") from None
        except OSError as error:
            if error.errno == errno.EPIPE:  # click ends quietly.
                raise
            place = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(f"{place}{error.strerror or error}.") from None
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(_INTERRUPTED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="ndnn-tf")
def main() -> None:
    """Solve 1D hyperbolic conservation laws with exactly sharp shocks.

    \b
      ndnn solve merge.toml --out logs/merge
      ndnn sample logs/merge/solution.ndnn --t 0.4 --nx 400
      ndnn envelope logs/river --variable surface --x 4000
      ndnn plot logs/merge/solution.ndnn --out merge.png
      ndnn fit road.toml detectors.csv --free max_speed,max_density
    """


for command in (sample, envelope, trajectory, plot, fit):
    main.add_command(command)


@main.command()
@click.argument("problem_file", type=_PATH)
@click.option("--out", type=_PATH, help="The run folder.  [default: logs/<the problem file's name>]")
@click.option(
    "--tol",
    type=click.FloatRange(1e-11, 1, max_open=True),
    help="The relative L1 error to meet.  [default: 1e-6, or what some ten seconds give]",
)
@click.option(
    "--capture",
    type=click.Choice(list(_CAPTURE), case_sensitive=False),
    help="When finite volumes take over from the networks.  [default: auto]",
)
@click.option("--max-seconds", type=click.FloatRange(0, min_open=True), help="Fail after this long.")
@click.option("--resume", is_flag=True, help="Continue the folder's run after its last finished stage.")
@click.option("--overwrite", is_flag=True, help="Replace the folder's run. Other files in it stay.")
@click.option(
    "--method",
    type=click.Choice(["global", "schwarz"], case_sensitive=False),
    help="One loss for all networks, or one for each subdomain.  [default: global]",
)
@click.option("--workers", metavar="N|ADDRESS", help="For schwarz: local Dask workers, or a scheduler.")
@click.option("--optimizer", metavar="NAME", help="A Keras optimizer, such as adam.  [default: gauss-newton]")
@click.option("--seed", type=click.IntRange(min=0), help="Seeds the hidden weights.  [default: 0]")
@click.option("--epochs", type=_COUNT, help="The most epochs in one attempt at a stage.")
@click.option("--width", type=_COUNT, help="Neurons a layer, for networks of fixed size.")
@click.option("--depth", type=_COUNT, help="Hidden layers, for networks of fixed size.")
@click.option("--points", type=click.IntRange(min=4), help="Training points in each subdomain.")
@click.option(
    "--riemann",
    type=click.Choice(["classical", "neural"], case_sensitive=False),
    help="What opens a system's initial jumps.  [default: classical]",
)
@click.option("--max-fronts", type=_COUNT, help="Fail past this many fronts.")
@click.option("--max-stages", type=_COUNT, help="Fail past this many stages.")
@click.option("--quiet", "-q", is_flag=True, help="No progress bar and no summary.")
def solve(
    problem_file: Path, out: Path | None, resume: bool, overwrite: bool, quiet: bool, **options: Any
) -> None:
    """Solve a TOML problem file into a run folder."""
    from ndnn_tf.problem.files import load_problem

    problem = load_problem(problem_file)
    from ndnn_tf.solution.run_folder import RunFolder

    folder = RunFolder(out or Path("logs", problem_file.stem), resume, overwrite).path
    from ndnn_tf.solver import driver

    options = {name: value for name, value in options.items() if value is not None}
    if options.get("workers", "").removeprefix("-").isdecimal():
        options["workers"] = int(options["workers"])
    options["capture"] = _CAPTURE[options.get("capture", "auto")]
    try:
        driver.solve(
            problem, log_dir=folder, resume=resume, overwrite=overwrite, verbose=int(not quiet), **options
        )
    except KeyboardInterrupt:
        click.echo("Interrupted. To continue, run the same command with --resume.", err=True)
        sys.exit(_INTERRUPTED)
