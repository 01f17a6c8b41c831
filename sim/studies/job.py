"""What all studies share: workers, progress, and the way into a result folder."""

import json
import os
import re
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, wraps
from pathlib import Path
from typing import ParamSpec

import xarray as xr

from scheduling.errors import InputError
from scheduling.threads import threads
from sim.inputs.day_inputs import DayInputs
from sim.results.folder import DATA_FILE, files_of, locked
from sim.scenario.files import input_files
from sim.simulation.checkpoints import CheckpointStore
from sim.simulation.digests import digest
from sim.simulation.memory import explain_memory_error
from sim.simulation.progress import say, stage
from sim.simulation.workers import Workers
from sim.studies.result import Result
from sim.text.wording import counted

Given = ParamSpec("Given")


@dataclass(frozen=True)
class Job:
    workers: Workers
    out: str | Path | None = None
    overwrite: bool = False
    default_parent: Path | None = None
    """Without `out`, write to a folder in here that is named after the computation."""

    def deliver(
        self,
        kind: str,
        inputs: DayInputs,
        fingerprint: dict[str, str],
        compute: Callable[[CheckpointStore, xr.Dataset | None], xr.Dataset],
        written: Path | None = None,
    ) -> Result:
        """Compute a result, and write it if a folder is wanted.

        `compute` gets the store of chunks, and the folder's run if that has only some of the days.
        If it also writes its data to a file, name that in `written`: a copy is much quicker.
        """
        days = inputs.n_samples if kind == "run" else 0
        # A plan is a run of no days, so a run may follow it into the same folder.
        fingerprint = {"the command": "run" if kind == "plan" else kind} | fingerprint
        attributes = {"fingerprint": json.dumps(fingerprint)}
        path = None if self.out is None else Path(self.out)
        if path is None and self.default_parent is not None:
            words = re.sub(r"[^a-z0-9]+", "-", f"{kind} {inputs.source.label}".lower())[:32]
            ending = digest([fingerprint, days])[:8]
            path = self.default_parent / f"{words.strip('-')}-{ending}"
        memory = explain_memory_error(inputs, 0 if kind == "plan" else inputs.n_samples)
        if path is None:
            with memory:
                return Result(compute(CheckpointStore(None), None).assign_attrs(attributes))
        _refuse_to_replace_inputs(inputs, [path / name for name in files_of(kind)])
        with memory, locked(path) as folder:
            store, earlier = folder.claim(kind, fingerprint, self.overwrite), folder.finished
            held = 0 if earlier is None else earlier.sizes.get("day", 0)
            if held > days:
                raise folder.refusal(
                    f"{held} days of this scenario, more than the {days} asked for"
                    if days
                    else "a whole run of this scenario, plan included",
                    held_days=held,
                    days=days,
                )
            if earlier is not None and held == days:
                result = Result(earlier, path)
                folder.complete(result._files())
            else:
                if held:
                    say(f"{path} holds {counted(held, 'day')} of this run. Adding {days - held:,}.")
                if kept := store.check(discard=self.overwrite):
                    say(f"Resuming from {counted(kept, 'finished chunk')} in {path}.")
                result = Result(
                    compute(store, earlier if held else None).assign_attrs(attributes), path
                )
                copied = {DATA_FILE: partial(shutil.copyfile, written)} if written else {}
                with stage("Writing the results"):
                    folder.publish(result._files() | copied)
        return result


def on_threads(study: Callable[Given, Result]) -> Callable[Given, Result]:
    """Let a function that takes a `Job` work on large fleets with all of that job's cores."""

    @wraps(study)
    def with_threads(*arguments: Given.args, **keywords: Given.kwargs) -> Result:
        job = next(given for given in (*arguments, *keywords.values()) if isinstance(given, Job))
        with threads(job.workers.cores):
            return study(*arguments, **keywords)

    return with_threads


def _refuse_to_replace_inputs(inputs: DayInputs, outputs: list[Path]) -> None:
    for key, name in input_files(inputs.scenario).items():
        if os.path.realpath(name) in map(os.path.realpath, outputs):
            raise InputError(
                f"The result would replace {name}, which {key} reads. Move or rename that file, "
                "or choose another folder.",
                code="would-replace-input",
                key=key,
            )
