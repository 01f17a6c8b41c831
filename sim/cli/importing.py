"""`gridchorus import`."""

import os
import shlex
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from scheduling.errors import InputError
from sim.text.wording import printable

_RUN_KEYS = ("history_days", "day", "pv_scale")
_READING_KEYS = ("columns", "join", "turn_sign")


def import_command(
    out: Annotated[
        Path,
        typer.Option(metavar="FILE", help="The table to write: .csv, .csv.gz or .parquet."),
    ],
    files: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="FILE",
            help="Meter exports: files, folders or globs. Default: the scenario's data.source.",
            show_default=False,
        ),
    ] = None,
    scenario: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A scenario file whose data section says how to read."),
    ] = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="data.KEY=VALUE", help="Set one key, such as data.unit=Wh."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the table and its page if they exist.")
    ] = False,
) -> None:
    """Turn meter exports into the standard table, with a page on the data's quality."""
    from sim.meters.export import table_ending, write_standard_table
    from sim.meters.findings import InputNotes
    from sim.meters.import_log import FORM_KEYS
    from sim.meters.importer import import_meters
    from sim.meters.sources import FILES, check_settings
    from sim.meters.tables.files import find_paths
    from sim.report.html import render
    from sim.report.pages import quality
    from sim.scenario.data_section import BUILT_IN_SOURCES
    from sim.scenario.overrides import load_scenario
    from sim.scenario.section import is_changed

    for override in overrides or ():
        if not override.strip().lower().startswith("data."):
            message = f"--set {printable(override)}: only data keys bear on an import."
            raise InputError(message, code="not-a-data-key")
    settings = load_scenario(scenario, overrides or ()).data
    if not files and settings.source in BUILT_IN_SOURCES:
        message = "Name the files to import, as in: gridchorus import *.csv --out homes.csv"
        raise InputError(message, code="no-file")
    check_settings(settings, FILES)
    sources = files or [settings.source]
    page = out.with_name(out.name[: -len(table_ending(out))] + ".quality.html")
    _check_targets([out, page], find_paths(sources, InputNotes()), overwrite)

    command = ["gridchorus", "import", *(files or ()), "--out", str(out)]
    command += ["--scenario", str(scenario)] * bool(scenario) + ["--overwrite"] * overwrite
    command += [word for override in overrides or () for word in ("--set", override)]
    repairing = settings.model_copy(update={"gaps": settings.gaps or "repair"})
    imported = import_meters(sources, repairing, shlex.join(command))
    with _staging_folder(out, page) as folder:
        write_standard_table(imported.meters, folder / out.name)
        (folder / page.name).write_text(render(quality.page(imported)), encoding="utf-8")

    for topic, fact in quality.summary(imported).items():
        typer.echo(f"{topic:<16}{fact}")
    unapplied = [
        f"data.{key} is not applied to the table: it takes effect in a run."
        for key in _RUN_KEYS
        if is_changed(settings, key)
    ]
    if used := [f"data.{key}" for key in (*FORM_KEYS, *_READING_KEYS) if getattr(settings, key)]:
        unapplied.append(
            f"A scenario that reads this table must leave out {' and '.join(used)}, which only "
            "the export needs."
        )
    if imported.ends_part_way:
        unapplied.append(
            "A run on this table plans the day on which the readings end. To plan the day after, "
            'give the export itself as data.source, with preset = "practice".'
        )
    for note in (*(note.message for note in imported.meters.notes), *unapplied):
        typer.echo(f"Note: {note}")
    typer.echo(printable(f"Wrote {out} and {page}."))


def _check_targets(targets: Sequence[Path], inputs: Sequence[Path], overwrite: bool) -> None:
    # A target that cannot even be looked at is reported when it is written.
    for target in filter(os.path.exists, targets):
        name = printable(str(target))
        if any(target.samefile(path) for path in inputs):
            message = f"{name} is one of the files to read. Give --out another place."
            raise InputError(message, code="output-is-input")
        if not target.is_file():
            raise InputError(f"{name} is not an ordinary file. Give --out the name of a file.")
        if not overwrite:
            message = f"{name} exists. Give --out another name, or add --overwrite."
            raise InputError(message, code="output-exists", file=name)


@contextmanager
def _staging_folder(out: Path, page: Path) -> Iterator[Path]:
    """Give a temporary folder to write both files in, so that a failure replaces neither."""
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=out.parent, prefix=".import-") as folder:
            yield Path(folder)
            for target in (out, page):
                Path(folder, target.name).replace(target)
    except OSError as error:
        raise InputError(
            f"Cannot write {printable(str(out))}: {error.strerror or error}. "
            "Check the folder and its free space, or change --out.",
            code="unwritable",
        ) from error
