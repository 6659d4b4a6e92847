"""The commands and their options. Each imports what it needs when it runs, to start quickly."""

import io
import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import matqueue
from matqueue.errors import ConvergenceError, ModelError, UnstableError

if TYPE_CHECKING:
    from matqueue.queues.base import Queue

FAILED, BAD_INPUT, UNSTABLE, NOT_CONVERGED = 1, 2, 3, 4

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    epilog="Exit codes: 0 success, 1 a verification failed, 2 bad input, 3 an unstable queue, "
    "4 no convergence.",
)

Model = Annotated[Path, typer.Argument(help="A model file, or a study file for its model.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Override a parameter.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]


class Schema(StrEnum):
    """The kinds of file."""

    model = "model"
    study = "study"


def _parameters(settings: list[str] | None) -> dict[str, float | str]:
    parameters: dict[str, float | str] = {}
    for setting in settings or []:
        name, equals, value = map(str.strip, setting.partition("="))
        if not (name and equals and value):
            raise ModelError(f"takes NAME=VALUE, not {setting!r}", "--set")
        parameters[name] = value
    return parameters


def _load(model: Path, settings: list[str] | None) -> "Queue":
    from matqueue.cli.display import warn
    from matqueue.spec.model import model_source

    queue, messages = model_source(model).checked(_parameters(settings))
    warn(messages)
    return queue


def _version(wanted: bool) -> None:
    if wanted:
        print(matqueue.__version__)
        raise typer.Exit


@app.callback()
def overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Exact solvers for queues with customer types, bursty arrivals and batches."""


@app.command(epilog="Example: matqueue solve model.yaml --set rate=0.4 --plot tails.png")
def solve(
    model: Model,
    settings: Settings = None,
    as_json: Json = False,
    plot: Annotated[Path | None, typer.Option(help="Draw the tails (.png, .pdf or .svg).")] = None,
    method: Annotated[str | None, typer.Option(help="One of the model's algorithms.")] = None,
) -> None:
    """Print the load, and the means and percentiles of each customer type."""
    from matqueue.cli import summary

    queue = _load(model, settings)
    summary.report_solution(queue, method, model, plot, as_json=as_json)


@app.command(epilog="Example: matqueue simulate model.yaml --customers 5e6 --seed 1")
def simulate(
    model: Model,
    settings: Settings = None,
    as_json: Json = False,
    customers: Annotated[float, typer.Option(help="How many, after the warm-up.")] = 1e6,
    seed: Annotated[int, typer.Option(help="Of the random numbers.")] = 0,
) -> None:
    """Estimate the same figures by simulation, with 95% confidence intervals."""
    from matqueue.cli import summary

    queue = _load(model, settings)
    summary.report_simulation(queue, customers, seed, model, as_json=as_json)


@app.command(epilog="Example: matqueue check config/studies/*.yaml")
def check(
    files: Annotated[list[Path], typer.Argument(help="Model files or study files.")],
    settings: Settings = None,
) -> None:
    """Validate files without solving anything."""
    from matqueue.cli.inspection import check_file

    codes = [0]
    for path in files:
        try:
            print(f"{path}: {check_file(path, _parameters(settings))}")
        except ModelError as error:
            error.source = error.source or str(path)
            codes.append(_complain(error))
    raise typer.Exit(max(codes))


@app.command(
    epilog="Example: matqueue capacity model.yaml --vary rate --customer web "
    "--percentile 99 --limit 50"
)
def capacity(
    model: Model,
    vary: Annotated[str, typer.Option(help="The parameter to change.")],
    limit: Annotated[float, typer.Option(help="The most that the figure may be.")],
    measure: Annotated[
        str, typer.Option(help="A law of the model, such as waiting_time or number_in_system.")
    ] = "sojourn_time",
    customer: Annotated[str | None, typer.Option(help="One type; by default, all.")] = None,
    percentile: Annotated[
        float | None, typer.Option(help="Such as 99; by default, the mean.")
    ] = None,
    between: Annotated[tuple[float, float] | None, typer.Option(help="Where to search.")] = None,
    whole: Annotated[
        bool, typer.Option("--whole", help="The parameter is a whole number.")
    ] = False,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Find the value of one parameter at which a target is just met."""
    from matqueue.cli.capacity import Target, report_capacity

    target = Target(measure, customer, percentile, limit)
    report_capacity(
        model, _parameters(settings), vary, target, between, whole=whole, as_json=as_json
    )


@app.command(epilog="Example: matqueue show results/horvath_7_1/runs/*.h5")
def show(
    runs: Annotated[list[Path], typer.Argument(help="HDF5 files.")], as_json: Json = False
) -> None:
    """Print what stored runs hold."""
    from matqueue.cli.inspection import show_run

    for run in runs:
        show_run(run, as_json=as_json)


@app.command(epilog="Example: matqueue init papers && cd papers && snakemake --cores 2")
def init(folder: Annotated[Path, typer.Argument(help="Where the project goes.")]) -> None:
    """Write the Snakefile, the workflow and the papers' studies."""
    from matqueue.pipeline import template

    print(f"Wrote {template.init(folder)} files. Next: cd {folder} && snakemake --cores 2")


@app.command(epilog="Example: matqueue verify archive.zip --results results")
def verify(
    archive: Annotated[Path, typer.Argument(help="The zip file, or its unpacked folder.")],
    results: Annotated[Path | None, typer.Option(help="Fresh results to compare with.")] = None,
    rtol: Annotated[float, typer.Option(min=0, help="Relative tolerance.")] = 1e-7,
    atol: Annotated[float, typer.Option(min=0, help="Absolute tolerance.")] = 1e-10,
) -> None:
    """Check an archive's sums, and compare its numbers with a fresh run's, timings aside."""
    from matqueue.cli.display import clean, working
    from matqueue.pipeline.verify import opened

    with opened(archive) as found, working("Verifying"):
        faults, lines = (
            list(found.damage()),
            [f"The checksums of {len(found.sums)} files are right."],
        )
        if results and not faults:
            faults += found.differences(results, rtol, atol)
            lines.append(f"{len(found.runs())} runs agree within rtol {rtol:g} and atol {atol:g}.")
    print("\n".join(map(clean, faults or lines)))
    raise typer.Exit(FAILED if faults else 0)


@app.command(epilog="Example: matqueue schema study > study.schema.json")
def schema(what: Schema) -> None:
    """Print the JSON Schema of model files or of study files, for editors."""
    from matqueue.spec.editor import json_schema

    print(json.dumps(json_schema(what.value), indent=1))


def _complain(error: Exception) -> int:
    from matqueue.cli.display import clean

    print(f"Error: {clean(str(error))}", file=sys.stderr)
    if isinstance(error, UnstableError):
        return UNSTABLE
    return NOT_CONVERGED if isinstance(error, ConvergenceError) else BAD_INPUT


def main() -> None:
    """The entry point. A fault of the user's gets a message and an exit code, not a traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app()
    except (ModelError, ConvergenceError, OSError) as error:
        sys.exit(_complain(error))
    except MemoryError:
        sys.exit(_complain(ModelError("the model needs more memory than this process may have")))
