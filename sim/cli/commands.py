"""The commands and their flags."""

import gc
import sys
from enum import StrEnum
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Annotated, Any

import typer

from scheduling.errors import InputError
from sim.cli.importing import import_command

if TYPE_CHECKING:
    from sim.scenario.scenario import Scenario
    from sim.studies.result import Result

_BRIEF_STUDIES = ("run:plan_job", "record.update:update_job")
_STARTING_SECONDS = 30.0
_MANY_SAMPLES, _EARLY_CORES = 60, 8

app = typer.Typer(
    help="How much spinning reserve does a fleet of PV-and-battery homes need, under which bill?",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

ScenarioFile = Annotated[
    Path | None,
    typer.Argument(metavar="[SCENARIO.toml]", help="Without one, every key has its default."),
]
OutFolder = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The result folder. Default: one of its own under results/."),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Change one key; may be repeated."),
]
WorkerCount = Annotated[
    int | None,
    typer.Option("--workers", metavar="N", help="Processes. Default: one for each core."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what the folder holds.")]
Record = Annotated[Path, typer.Option(metavar="DIR", help="The record that issued the day.")]
AcceptReadings = Annotated[
    bool, typer.Option("--accept-readings", help="Go on though the readings look plainly wrong.")
]


class FigureFormat(StrEnum):
    png = "png"
    svg = "svg"
    pdf = "pdf"


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"gridchorus {version('gridchorus')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def _study(
    study: str,
    file: Path | None,
    overrides: list[str] | None,
    place: tuple[Path | None, bool],
    workers: tuple[int | None, str | None],
    **more: Any,
) -> None:
    """`study` names a function in `sim.studies`, whose import takes some seconds."""
    from sim.scenario.overrides import load_scenario
    from sim.simulation.progress import progress

    try:
        with progress("Starting", quiet_seconds=_STARTING_SECONDS):
            scenario = load_scenario(file, overrides or [])
            if study not in _BRIEF_STUDIES and not more.get("record"):
                _start_workers_early(scenario, *workers)
            from sim.simulation.workers import Workers
            from sim.studies.job import Job

            function = resolve_name(f"sim.studies.{study}")
        gc.freeze()  # What was imported stays, so no collection need look at it again.
        job = Job(Workers(*workers), *place, default_parent=Path("results"))
        _print(function(scenario, data=None, job=job, **more))
    except KeyboardInterrupt:
        print("Stopped. Finished work is kept, and the same command resumes it.", file=sys.stderr)
        raise typer.Exit(1) from None


def _start_workers_early(scenario: "Scenario", count: int | None, scheduler: str | None) -> None:
    """Sizing measured days from many samples needs workers. Let them import while we do."""
    if scenario.reserve.sizing == "calibrated" and scenario.simulation.samples >= _MANY_SAMPLES:
        from sim.simulation import processes

        cores = count or processes.cpu_count()
        if not scheduler and 1 < cores <= _EARLY_CORES and processes.may_start_processes():
            processes.process_pool(cores - 1)


def _print(result: "Result") -> None:
    assert result._folder
    print(f"{result!r}\n\nReport: {result._folder / 'report.html'}")


@app.command()
def run(
    file: ScenarioFile = None,
    out: OutFolder = None,
    overrides: Overrides = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    record: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep measured and issued days there, to go on from."),
    ] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Issue the record's last day again, before its gate.")
    ] = False,
    accept_readings: AcceptReadings = False,
) -> None:
    """Plan a day, simulate it many times, and size the reserve."""
    more = {"record": record, "replace": replace, "accept_readings": accept_readings}
    _study("run:run_job", file, overrides, (out, overwrite), (workers, scheduler), **more)


@app.command()
def update(
    record: Record,
    file: ScenarioFile = None,
    out: OutFolder = None,
    overrides: Overrides = None,
    workers: WorkerCount = None,
    overwrite: Overwrite = False,
    at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help='A time, or "now". Default: where the readings end.'),
    ] = None,
    accept_readings: AcceptReadings = False,
) -> None:
    """Make the new requests and the new schedule that are due today."""
    more = {"record": record, "at": at, "accept_readings": accept_readings}
    _study("record.update:update_job", file, overrides, (out, overwrite), (workers, None), **more)


@app.command()
def withdraw(
    day: Annotated[str, typer.Argument(metavar="DATE", help="The day, as YYYY-MM-DD.")],
    record: Record,
) -> None:
    """Take back a day that was issued by mistake, and has not begun."""
    from sim.studies.record.withdraw import withdraw as withdraw_day

    withdraw_day(day, record=record)


@app.command()
def plan(
    file: ScenarioFile = None,
    out: OutFolder = None,
    overrides: Overrides = None,
    workers: WorkerCount = None,
    overwrite: Overwrite = False,
) -> None:
    """Plan generation and requests, and stop there."""
    _study("run:plan_job", file, overrides, (out, overwrite), (workers, None))


@app.command()
def backtest(
    file: ScenarioFile = None,
    out: OutFolder = None,
    overrides: Overrides = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Test margins and reserve on measured days (default: fontana)."""
    _study("backtest:backtest_job", file, overrides, (out, overwrite), (workers, scheduler))


@app.command()
def sweep(
    file: ScenarioFile = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="SECTION.KEY=A,B,...", help="One axis of the grid; may be repeated."),
    ] = None,
    out: OutFolder = None,
    overrides: Overrides = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Compare a grid of scenarios on the same days."""
    from sim.scenario.overrides import parse_grid

    grid = parse_grid(vary or [])
    _study("sweep:sweep_job", file, overrides, (out, overwrite), (workers, scheduler), grid=grid)


@app.command()
def design(
    file: ScenarioFile = None,
    out: OutFolder = None,
    overrides: Overrides = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Search for the bill and request scheme of least cost, or of least reserve."""
    _study("design:design_job", file, overrides, (out, overwrite), (workers, scheduler))


@app.command()
def openadr(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A plan, a run or an update.")],
    program: Annotated[str, typer.Option(metavar="ID", help="The programID that your VTN gave.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the events.")],
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace other events of the same day.")
    ] = False,
) -> None:
    """Write the requests and the guides as OpenADR 3.1 events."""
    from sim.studies.result import load

    for path in load(folder).save_openadr(out, program, overwrite=overwrite):
        print(f"Wrote {path}.")


app.command("import")(import_command)


@app.command()
def init(
    file: Annotated[Path, typer.Argument(metavar="[SCENARIO.toml]")] = Path("scenario.toml"),
    preset: Annotated[
        str, typer.Option(metavar="NAME", help='Whose defaults to write: "paper" or "practice".')
    ] = "paper",
) -> None:
    """Write a scenario file with every key explained."""
    from sim.scenario.template import template

    text = template(preset)
    try:
        with file.open("x", encoding="utf-8") as target:
            target.write(text)
    except OSError as error:
        raise InputError(f"Cannot write {file}: {error.strerror}. Give another name.") from None
    print(f"Wrote {file}. Edit it, and then: gridchorus run {file}")


@app.command()
def dashboard(
    file: ScenarioFile = None,
    overrides: Overrides = None,
    workers: Annotated[int | None, typer.Option(hidden=True)] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8765,
) -> None:
    """Play through a day in the browser, on this machine only."""
    from sim.dashboard.server import serve
    from sim.scenario.overrides import load_scenario

    serve(load_scenario(file, overrides or []), port)


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")],
    figures: Annotated[
        list[FigureFormat] | None,
        typer.Option(help="Also write each figure into DIR/figures; may be repeated."),
    ] = None,
) -> None:
    """Write a result's report again."""
    from sim.studies.result import write_report

    _print(write_report(folder, [file_format.value for file_format in figures or ()]))
