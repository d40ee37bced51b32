"""`ndnn fit`. Like the other commands, it imports what it needs only when it runs."""

from pathlib import Path
from typing import Any

import click

_PATH = click.Path(path_type=Path)


def _entries(given: tuple[str, ...]) -> dict[str, str]:
    parts = [word.partition("=") for words in given for word in words.split(",")]
    return {name.strip(): text.strip() for name, _, text in parts}


def _free(ctx: click.Context, option: click.Parameter, given: tuple[str, ...]) -> dict[str, float | None]:
    try:
        return {name: float(text) if text else None for name, text in _entries(given).items()}
    except ValueError:
        raise click.BadParameter(
            f"expected names such as a,b or a=0.5,b=2, got {' '.join(given)!r}."
        ) from None


def _bounds(ctx: click.Context, option: click.Parameter, given: tuple[str, ...]) -> dict[str, Any]:
    try:
        ends = {
            name: [float(end) if end else None for end in text.split(":")]
            for name, text in _entries(given).items()
        }
        return {name: (low, high) for name, (low, high) in ends.items()}
    except ValueError:
        raise click.BadParameter(
            f"expected bounds such as a=1:200 or b=0:, got {' '.join(given)!r}."
        ) from None


def _missing(ctx: click.Context, option: click.Parameter, given: tuple[str, ...]) -> list[str] | None:
    markers = [word.strip(' "') for words in given for word in words.strip("[]").split(",")]
    return list(filter(None, markers)) if given else None


@click.command()
@click.argument("problem_file", type=_PATH)
@click.argument("data_file", type=_PATH)
@click.option(
    "--free",
    required=True,
    multiple=True,
    callback=_free,
    metavar="NAMES",
    help="The parameters to fit, with commas. Each starts from the file's value, or from NAME=VALUE.",
)
@click.option(
    "--bounds", multiple=True, callback=_bounds, metavar="NAME=LOW:HIGH", help="Either may be empty."
)
@click.option(
    "--missing",
    multiple=True,
    callback=_missing,
    metavar="MARKERS",
    help="What stands for no reading, such as -999 or -999,M. [] says that all readings are real.",
)
@click.option("--out", type=_PATH, help="The run folder.  [default: logs/<the problem file's name>-fit]")
@click.option(
    "--tol", type=click.FloatRange(1e-11, 1, max_open=True), help="Of each solve.  [default: as solve]"
)
@click.option("--max-solves", type=click.IntRange(min=1), help="Stop after so many solves.  [default: 100]")
@click.option("--overwrite", is_flag=True, help="Replace the folder's run. Other files in it stay.")
@click.option("--quiet", "-q", is_flag=True, help="No progress and no summary.")
def fit(
    problem_file: Path, data_file: Path, free: dict[str, Any], out: Path | None, quiet: bool, **options: Any
) -> None:
    """Fit a problem's parameters to a CSV file of t, x and measured variables."""
    from ndnn_tf.derivatives.directions import every_parameter, read_names
    from ndnn_tf.inverse.readings import read_readings
    from ndnn_tf.problem.files import load_problem

    problem = load_problem(problem_file)
    read_names(known := every_parameter(problem), free, "--free")
    readings = read_readings(data_file, problem, options.pop("missing"))
    from ndnn_tf.inverse import fitting

    start = {name: known[name] if value is None else value for name, value in free.items()}
    options = {name: value for name, value in options.items() if value is not None}
    folder = out or Path("logs", f"{problem_file.stem}-fit")
    result = fitting.fit(problem, readings, start, log_dir=folder, verbose=int(not quiet), **options)
    if result.status != "converged":
        raise click.ClickException(f"The fit has not converged. Its best values so far are in {folder}.")
