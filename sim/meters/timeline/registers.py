"""Add up a home's channels by one rule, whether they came as columns, rows or files."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from scheduling.arrays import Flags, Floats
from scheduling.errors import InputError
from sim.meters.findings import DatedDiagnostic, InputNotes, cases_on
from sim.meters.readings import Channel
from sim.meters.timeline.intervals import differ
from sim.meters.timeline.time_axis import TimeAxis
from sim.text.diagnostics import Diagnostic, Severity
from sim.text.wording import listed, shown

_SMALL_SHARE = 0.1
_MIN_EQUAL_READINGS = 4


@dataclass(frozen=True)
class Register:
    """One channel of one home, over all steps."""

    channel: Channel
    power_kw: Floats
    lost: Flags
    """Where the file says that a reading is missing."""
    places: set[str]

    @staticmethod
    def of(channel: Channel, power_kw: Floats, parts: Sequence["Register"]) -> "Register":
        """Combine `parts` into one register with the given power."""
        lost = np.logical_or.reduce([part.lost for part in parts])
        return Register(channel, power_kw, lost, set().union(*(part.places for part in parts)))

    @property
    def is_main(self) -> bool:
        """Whether it is the whole demand or PV at the home's main meter."""
        quantity, meter, parts = self.channel
        return not meter and not parts and quantity != "export"


@dataclass
class RegisterAdder:
    """Adds up registers, and keeps count of what it took as zero."""

    time_axis: TimeAxis
    _zeros: list[pd.DataFrame] = field(default_factory=list)
    _doubled: dict[str, None] = field(default_factory=dict)

    def total_kw(self, home: str, registers: list[Register]) -> Floats:
        """Add up a home's meters, and a meter's tariffs or phases where its total is not given."""
        meters = []
        for meter, group in itertools.groupby(registers, lambda register: register.channel.meter):
            views: dict[tuple[str, ...], list[Register]] = {}
            for member in (members := list(group)):
                kinds = tuple(sorted({part.split()[0] for part in member.channel.parts}))
                views.setdefault(kinds, []).append(member)
            power_kw = np.full_like(members[0].power_kw, np.nan)
            # Phases come last, since import on one may be export on another.
            for kinds in sorted(views, key=lambda kinds: ("phase" in kinds, kinds)):
                view_kw = self._sum_kw(home, views[kinds])
                if (~np.isnan(power_kw + view_kw)).any():
                    self._check_part(home, views[kinds], power_kw)
                power_kw = np.where(np.isnan(power_kw), view_kw, power_kw)
            parts = members[0].channel.parts if len(members) == 1 else ()
            channel = Channel(members[0].channel.quantity, meter, parts)
            meters.append(Register.of(channel, power_kw, members))
        return self._sum_kw(home, meters)

    def fill_directions(self, home: str, imported: Register, exported: Register) -> None:
        """Set a home's import or export to zero where it is blank because only the other flows."""
        if imported.places & exported.places:
            no_import, no_export = self._idle(home, [imported, exported])
            imported.power_kw[no_import] = exported.power_kw[no_export] = 0

    def report(self, notes: InputNotes) -> None:
        """Note the readings that were taken as zero, and the energy that was given twice."""
        if self._zeros:
            template = (
                "Took a register of {homes} as zero in {count} in which it was idle or not "
                "fitted, on {days}."
            )
            idle = Diagnostic("idle-register", Severity.INFO, template)
            notes.append(DatedDiagnostic(idle, pd.concat(self._zeros), "step"))
        template = "Some energy of {homes} is in more than one series, and is counted once."
        notes.add_homes("counted-once", template, [*self._doubled])

    def _sum_kw(self, home: str, registers: list[Register]) -> Floats:
        if len(registers) == 1:
            return registers[0].power_kw
        total_kw = np.sum([register.power_kw for register in registers], axis=0)
        if not np.isnan(total_kw).any():
            return total_kw
        for first, second in itertools.combinations(registers, 2):
            if (again := _repeated(first, second)).any():
                second.power_kw[again] = np.nan
                self._doubled[home] = None
        idle = self._idle(home, registers)
        return np.where(idle, 0, [register.power_kw for register in registers]).sum(axis=0)

    def _idle(self, home: str, registers: list[Register]) -> Flags:
        """Flag (registers, steps) where a register is blank because it had nothing to count."""
        idle = np.zeros((len(registers), len(self.time_axis.start_s)), bool)
        for (index, register), (_, other) in itertools.permutations(enumerate(registers), 2):
            idle[index] |= _idle_steps(register, other, self.time_axis)
        if idle.any():
            days = self.time_axis.per_step(self.time_axis.days)
            self._zeros.append(cases_on(days[idle.any(axis=0)], home))
        return idle

    def _check_part(self, home: str, view: list[Register], whole_kw: Floats) -> None:
        """Refuse a lone tariff beside an unnamed series, which may or may not include it."""
        channel = view[0].channel
        if len(view) == 1 and differ(whole_kw, view[0].power_kw).any():
            raise InputError(
                f"{listed(sorted(view[0].places))}: home {shown(home)} has {channel.quantity} for "
                f"{listed(channel.parts)}, which its other {channel.quantity} may or may not "
                f"include. List the series that add up in data.columns.{channel.quantity}.",
                code="ambiguous-part",
            )
        self._doubled[home] = None


def _repeated(first: Register, second: Register) -> Flags:
    """Flag the overlap of two exports of one meter, which agree there and each go beyond it."""
    both = ~np.isnan(first.power_kw + second.power_kw)
    alike = not differ(first.power_kw, second.power_kw).any() and not first.places & second.places
    varied = len(np.unique(first.power_kw[both])) >= _MIN_EQUAL_READINGS
    more = all((~np.isnan(export.power_kw) & ~both).any() for export in (first, second))
    return both & (alike and varied and more and first.channel.parts == second.channel.parts)


def _idle_steps(register: Register, other: Register, time_axis: TimeAxis) -> Flags:
    """Flag the steps in which `other` shows that `register` is blank because it was idle."""
    reads, other_reads = ~np.isnan(register.power_kw), ~np.isnan(other.power_kw)
    blank, both = ~reads & other_reads & ~register.lost, reads & other_reads
    together = bool(register.places & other.places)
    if not reads.any():
        return blank & (together and not register.is_main)
    if any(part.startswith("phase") for part in register.channel.parts) or not blank.any():
        return np.zeros_like(blank)
    # Tariffs take turns, and so do a meter and the one that replaces it.
    if both.sum() <= _SMALL_SHARE * min(reads.sum(), other_reads.sum()):
        return blank
    if not together:
        return np.zeros_like(blank)
    read_days, blank_days = time_axis.any_by_day(np.array([reads, blank]))
    fitted_days = np.zeros_like(read_days)
    fitted_days[read_days.argmax() : len(read_days) - read_days[::-1].argmax()] = True
    fitted = time_axis.per_step(fitted_days)
    # A register that never reads zero, but has blanks on most days, writes zero as a blank.
    if (
        not np.any(register.power_kw == 0)
        and blank_days[fitted_days].mean() > 0.5
        and blank[fitted].mean() >= _SMALL_SHARE
    ):
        return blank & (other.power_kw != 0) if register.is_main else blank
    lesser = np.abs(register.power_kw[both]).sum() <= np.abs(other.power_kw[both]).sum()
    return blank & ~fitted & ((lesser or other.is_main) and not register.is_main)
