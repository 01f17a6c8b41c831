"""A scenario joined with its data: the source of the inputs of any date."""

import datetime
from collections.abc import Sequence
from dataclasses import astuple, replace
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.special import ndtr

from agents.dispatcher import follows_draw_forecast
from agents.hems_inputs import HemsSettings
from scheduling import calibration
from scheduling.arrays import Floats
from scheduling.baselines import DirectControl, min_draw_under
from scheduling.billing.tariffs import SELF_CONSUMPTION
from scheduling.calibration import Scores
from scheduling.devices import Device
from scheduling.errors import InputError
from scheduling.fleet import Fleet
from scheduling.network import Network
from scheduling.observations import Observations
from scheduling.planning.envelope import SCALE_STEPS
from scheduling.planning.planners import PLANNERS
from scheduling.planning.settings import DispatchSettings
from scheduling.scaling import GROUPS
from sim.inputs.battery_readings import BatteryReadings, measured_kwh
from sim.inputs.daily_series import DailySeries
from sim.inputs.day_forecasts import DayForecasts, SharedForecasts
from sim.inputs.day_inputs import DayInputs, Source
from sim.inputs.dispatch_settings import dispatch_settings, resolve
from sim.inputs.drivers import read_drivers
from sim.inputs.fleet_total import matched_to_total
from sim.inputs.forecast_table import read_forecast_table
from sim.inputs.forecaster import Forecaster
from sim.inputs.homes import batteries_of, describe_homes, min_draw_kw
from sim.inputs.nowcast import SocNowcast, observe
from sim.inputs.past_errors import midnight_error_kwh
from sim.inputs.policies import compared_policies
from sim.inputs.prices import DailyPrices, DayPrices
from sim.inputs.soc_readings import SocReadings, merge_soc_readings, read_soc_readings, soc_notes
from sim.inputs.unused_keys import unused_key_notes
from sim.meters.meter_data import MeterData
from sim.meters.sources import load_meters
from sim.meters.timeline.zones import zone_name
from sim.scenario.bills import built_in_policies
from sim.scenario.files import FROM_FRAME, input_files
from sim.scenario.names import suggest
from sim.scenario.presets import PRESETS
from sim.scenario.scenario import Scenario
from sim.text.diagnostics import Diagnostic, Severity


class StudyInputs:
    def __init__(
        self,
        scenario: Scenario,
        meters: MeterData,
        known_homes: tuple[str, ...] = (),
        known_soc_readings: SocReadings | None = None,
        devices: Sequence[Device] = (),
        network: Network | None = None,
        shared: SharedForecasts | None = None,
    ) -> None:
        """A record knows of more homes than `meters` may have, and of charges read earlier.

        `devices` are added behind the meters, and a `network` sets the homes' export limits.
        `shared` is for studies of the same `meters`.
        """
        scenario = resolve(scenario, len(meters.homes), meters.step_minutes, meters.synthetic)
        simulation, step_minutes = scenario.simulation, meters.step_minutes
        if scenario.fleet.total is not None:
            meters = matched_to_total(meters, scenario, has_record=bool(known_homes))
        self.scenario, self.policies = scenario, compared_policies(scenario)
        self.homes, self.devices, self._network = meters.homes, tuple(devices), network
        self._homes, notes = describe_homes(
            scenario, replace(meters, homes=known_homes or self.homes)
        )
        self._homes = self._homes.loc[list(self.homes)] if known_homes else self._homes
        notes += unused_key_notes(scenario, self._homes)
        self._check_days()
        self.batteries = batteries_of(self._homes, scenario)
        for name in sorted(set(simulation.trace_homes) - set(meters.homes)):
            raise InputError(
                f"simulation.trace_homes names {name}, which is not in the data. "
                f"{suggest(name, meters.homes)}"
            )

        pv_scale = self._homes["pv_scale"].to_numpy(float)
        self._forecasts: MeterData | None = None
        self.measured, given = DailySeries(meters, pv_scale), None
        if scenario.forecast.table is not None:
            forecasts = read_forecast_table(scenario, meters, pv_scale, known_homes)
            self._forecasts = forecasts
            given = DailySeries(forecasts, pv_scale)
        self.battery_readings = BatteryReadings(meters, pv_scale)
        gate_hours, self._partial_days = scenario.dispatch.gate_closure_hours, None
        if meters.with_partial_days:
            self._partial_days = DailySeries(meters.with_partial_days.subset(self.homes), pv_scale)
        with_partial_days = self._partial_days if gate_hours else None
        last = max(
            calendar.dates[-1] for calendar in (self.measured, with_partial_days) if calendar
        )
        self.date = scenario.data.day or last + datetime.timedelta(1)
        self._drivers = None
        if scenario.forecast.drivers is not None:
            self._drivers = read_drivers(scenario, meters, self.measured, self.date)
        drivers = DailySeries(self._drivers, np.ones(1)) if self._drivers else None
        forecaster = Forecaster(
            self.measured,
            given,
            scenario.data.history_days,
            gate_hours,
            drivers,
            weighted=scenario.forecast.method == "weighted",
            with_partial_days=with_partial_days,
        )
        self._days = DayForecasts(forecaster)
        if shared and scenario.fleet.total is None:
            sections = (scenario.preset, scenario.data, scenario.forecast)
            self._days = shared.like(forecaster, (*sections, gate_hours, pv_scale.tobytes()))
        self.forecaster, self._errors = self._days.forecaster, self._days.errors
        notes += self._fit_history(meters)
        used = {*(policy.name for policy in self.policies), *self._homes["policy"]}
        self.prices = DailyPrices(scenario, self.measured, meters.starts.tz, used, drivers)
        self.nowcast = SocNowcast(
            self.date, gate_hours, self.measured, with_partial_days, self.forecaster, self.prices
        )
        self._meters = meters
        self._timezone = "" if meters.zone_guessed else zone_name(meters.starts) or ""
        self._new_soc_readings = read_soc_readings(
            self._homes, self.measured, meters.starts.tz, scenario.data.file_timezone
        )
        self.soc_readings = merge_soc_readings(known_soc_readings or {}, self._new_soc_readings)
        self._notes = notes + self.prices.notes
        replan_steps = (simulation.replan_minutes or step_minutes) // step_minutes
        self.hems_settings = HemsSettings(
            replan_steps if simulation.foresight == "rolling" else None,
            scenario.fleet.curtail_to_request,
            built_in_policies(scenario),
        )
        self._describe_fleet()
        fixed = (
            self.hems_settings.fixed_policies[name] for name in set(self._fixed_policy) if name
        )
        always = any(map(self.prices.acts_on_late_prices, fixed))
        self._replanned = {
            policy.name
            for policy in self.policies
            if scenario.dispatch.reschedule_minutes
            and not follows_draw_forecast(policy, scenario.dispatch.planner)
        }
        self._price_takers = [
            policy.name
            for policy in self.policies
            if always or self.prices.acts_on_late_prices(policy, policy.name in self._replanned)
        ]

    def notes_about(
        self, dates: Sequence[datetime.date], replayed: bool = False
    ) -> tuple[Diagnostic, ...]:
        """What the user must be told of the scenario, and of the data that these days rest on.

        Only a study whose measured days are `replayed` uses the nowcast and measured charges.
        """
        used = {*dates, *self.forecaster.history(dates[0]), *self.forecaster.history(dates[-1])}
        used = used.union(self._errors.dates(dates[0]) if self._needs_errors else ())
        if self.scenario.dispatch.margins == "calibrated":
            used = used.union(self.forecaster.known_dates(dates[-1]))
        meters, notes, days = self._meters, [*self._notes], []
        for note in self._forecasts.notes_about(used) if self._forecasts else ():
            message = f"Forecast table: {note.message}"
            notes.append(Diagnostic(f"forecast-{note.code}", Severity.INFO, message, **note.values))
        notes += self._drivers.notes_about(used) if self._drivers else ()
        notes += self.prices.notes_on(self.date, self._price_takers) if self.date in dates else ()
        if replayed:
            days = self.forecaster.testable_dates(self.date) + self.nowcast.dates
            meters = meters.without_partial_day_notes(self.nowcast.dates)
            notes += self.nowcast.notes
        notes += soc_notes(self._new_soc_readings, days, self.date, self.scenario)
        return (*meters.notes_about(used), *notes)

    @property
    def _needs_errors(self) -> bool:
        dispatch, demand = self.scenario.dispatch, self.scenario.simulation.demand
        by_planner = PLANNERS[dispatch.planner].needs_past_errors
        return by_planner or demand == "errors" or dispatch.gate_closure_hours > 0

    @property
    def calibrates_margins(self) -> bool:
        dispatch = self.scenario.dispatch
        return dispatch.margins == "calibrated" and PLANNERS[dispatch.planner].hard_margins

    def _fit_history(self, meters: MeterData) -> list[Diagnostic]:
        """Where a preset chose more history days than the data have, take what they have."""
        usual = _usual_history_days(self.scenario)
        count = len(self.forecaster.known_dates(self.date))
        if self.scenario.data.history_days != usual or not 2 <= count < usual:
            return []
        changes = {"data.history_days": count}
        if meters.synthetic:
            changes["data.days"] = len(self.measured.dates)
        self.scenario, self.forecaster.history_days = self.scenario.replace(changes), count
        note = f"The forecast rests on {count} days and not {usual}, since no more are known."
        return [Diagnostic("short-history", Severity.MINOR, note, days=count, usual=usual)]

    def _check_days(self) -> None:
        simulation = self.scenario.simulation
        for policy in self.policies:
            if (
                not policy.uses_requests
                and simulation.samples < 2
                and simulation.demand != "history"
            ):
                raise InputError(
                    f"{policy.name} is measured against its own mean draw on the other days, so it "
                    "needs at least two. Raise simulation.samples.",
                    code="baseline-needs-two-days",
                )

    def _describe_fleet(self) -> None:
        homes, policies = self._homes, self.hems_settings.fixed_policies
        names, self._area = np.unique(homes["area"].to_numpy(str), return_inverse=True)
        self._area_names = [str(name) for name in names if name]
        baselines = [name for name, policy in policies.items() if not policy.uses_requests]
        left_alone = ~homes["follows_requests"] & ~homes["policy"].isin(baselines)
        fixed = homes["policy"].mask(left_alone, SELF_CONSUMPTION.name)
        self._fixed_policy, self._ignores = fixed.to_numpy(object), fixed.isin(baselines).to_numpy()
        kept = [policies.get(name, SELF_CONSUMPTION) for name in fixed]
        self._caps_kw = np.array([*map(min_draw_under, kept)])
        self._direct_control = any(isinstance(p, DirectControl) for p in (*self.policies, *kept))
        # Dealt out like cards, so that in each area every group has about the same storage.
        order = np.lexsort((-self.batteries.capacity_kwh, self._ignores, self._area))
        self._group = np.argsort(order) % self.scenario.dispatch.request_groups

    def day(self, date: datetime.date | None = None, allow_gaussian: bool = False) -> DayInputs:
        """Everything known at gate closure for `date` (default: the day of interest).

        With `allow_gaussian`, margins stay Gaussian until there are enough days to calibrate on.
        """
        date, homes, scenario = date or self.date, self._homes, self.scenario
        day = self.measured.day(date)
        forecast, error_kw = self._days.on(date, day, self._needs_errors)
        prices, retail = self.prices.at_gate(date)
        settings = dispatch_settings(scenario, day, len(homes), self._area_names, prices)
        calibration_days, error_dates = 0, self._errors.dates(date) if self._needs_errors else []
        batteries = self.batteries
        if date == self.date and not settings.gate_steps:
            soc = self.battery_readings.midnight_soc(date)
            initial_kwh = measured_kwh(batteries, soc, batteries.initial_kwh)
            batteries = replace(batteries, initial_kwh=initial_kwh)
        fleet = Fleet(
            forecast,
            batteries,
            self.devices,
            names=homes.index.to_numpy(object),
            min_draw_kw=np.maximum(min_draw_kw(homes, scenario.fleet, day), self._caps_kw[:, None]),
            request_limit_kw=homes["request_limit_kw"].to_numpy(float),
            group=self._group,
            random_group=np.arange(len(homes)) % GROUPS,
            area=self._area,
            fixed_policy=self._fixed_policy,
            ignores_requests=self._ignores,
            ignored_share=1.0 * (self._ignores & scenario.dispatch.knows_who_ignores),
            dead_band_kw=np.zeros(len(homes)),
            error_kw=error_kw,
            midnight_error_kwh=midnight_error_kwh(error_kw, day, settings.gate_steps),
        )
        if self.calibrates_margins and (not allow_gaussian or self.forecaster.can_calibrate(date)):
            dispatch, scores = scenario.dispatch, self._earlier_scores(date)
            risks = (dispatch.power_risk, dispatch.energy_risk, dispatch.terminal_risk)
            of_fleet, of_homes = (calibration.calibrated_margins(days, risks) for days in scores)
            settings = replace(settings, fleet_margins=of_fleet, home_margins=of_homes)
            calibration_days = len(scores[0])
        history = tuple(self.forecaster.history(date))
        replayed = date == self.date and scenario.reserve.sizing == "calibrated"
        meters, notes = (
            self._meters,
            self.notes_about([date], replayed) if date == self.date else (),
        )
        for earlier in filter(self.measured.changes_clock, history):
            message = (
                f"The clocks changed on the history day {earlier}: in the forecast a repeated hour "
                "counts with its mean, and a skipped one is interpolated."
            )
            notes += (Diagnostic("clock-change-in-history", Severity.INFO, message, day=earlier),)
        return DayInputs(
            scenario,
            Source(meters.label, meters.synthetic, meters.credit, notes, self._timezone),
            date,
            history,
            fleet,
            replace(
                settings, network=self._network, retail=retail, direct_control=self._direct_control
            ),
            self.hems_settings,
            self.policies,
            self.measured.utc_offset_minutes(date),
            tuple(error_dates),
            calibration_days,
            self.nowcast.unread_error_kwh(fleet, self.soc_readings) if date == self.date else 0.0,
            self.prices.once_published(date, measured=date != self.date),
            self._price_scenarios(date, settings),
        )

    def _earlier_scores(self, date: datetime.date) -> tuple[list[Scores], list[Scores]]:
        assert self.scenario.dispatch.request_minutes
        return self.forecaster.earlier_scores(date, self.scenario.dispatch.request_minutes)

    def _price_scenarios(
        self, date: datetime.date, settings: DispatchSettings
    ) -> dict[str, tuple[DayPrices, ...]]:
        """The possible prices of `date`, for each policy whose draw depends on later prices.

        Where the schedule is the expected draw, price errors count only until it is first revised,
        since the revision knows the true prices.
        """
        steps, scenarios = settings.day.steps, cache(partial(self.prices.scenarios, date))
        revised = min(settings.reschedule_at, default=steps) + settings.lead_steps
        return {
            name: scenarios(steps if name in self._replanned else revised)
            for name in self._price_takers
        }

    def observations(self, inputs: DayInputs) -> Observations | None:
        """What was measured on a day, as `observe` gives it. The day of interest has nothing."""
        if (date := inputs.date) == self.date:
            return None
        read = self.nowcast.readings_kw if date in self.nowcast.dates else self.measured.measured_kw
        observed = observe(inputs, read(date), self.soc_readings.get(date, ()))
        nowcast = date in self.nowcast.dates
        if nowcast or (inputs.settings.gate_steps and (self.date - date).days == 1):
            # The day of interest is planned from the real batteries' last known charge.
            days = slice(0 if nowcast else 1, None)
            socs = self.battery_readings.latest_socs(date, observed.read_until[-1], days)
            observed = replace(observed, socs=(*socs, *observed.socs))
        return observed

    def readings_so_far_kw(self, now: int) -> Floats:
        """Net demand on the day of interest before the step `now`, with NaN for the rest."""
        readings_kw = np.full((len(self.homes), self.measured.day(self.date).steps), np.nan)
        for series in (self._partial_days, self.measured):
            if series and self.date in series.dates:
                readings_kw[:, :now] = series.measured_kw(self.date)[:, :now]
        return readings_kw

    def promised_rates(self, inputs: DayInputs) -> Floats:
        """The chance of a one-sided breach, (fleet and homes, power and energy, scales)."""
        scales = np.arange(SCALE_STEPS + 1) / SCALE_STEPS
        levels = (inputs.settings.fleet_margins, inputs.settings.home_margins)
        if not inputs.calibration_days:
            return ndtr(-np.array([astuple(m)[0:3:2] for m in levels])[:, :, None] * scales)
        scores = self._earlier_scores(inputs.date)
        return np.array(
            [calibration.breach_rates(*pair, scales) for pair in zip(scores, levels, strict=True)]
        )


def load_study(scenario: Scenario | None, data: pd.DataFrame | None) -> StudyInputs:
    scenario = scenario_for_call(scenario, data)
    return StudyInputs(scenario, meters_for(scenario, data))


def meters_for(scenario: Scenario, data: pd.DataFrame | None) -> MeterData:
    settings, usual = scenario.data, _usual_history_days(scenario)
    is_generated = settings.source == "synthetic" and settings.days is None
    if is_generated and scenario.dispatch.gate_closure_hours and settings.history_days != usual:
        # The last day has not ended at gate closure, and so is no history day.
        settings = settings.model_copy(update={"days": settings.history_days + 1})
    meters = load_meters(settings, data, *meter_needs(scenario))
    if meters.no_whole_day:
        raise meters.no_whole_day
    return meters


def _usual_history_days(scenario: Scenario) -> int:
    """The number that the preset chooses, or else 0."""
    return int(PRESETS[scenario.preset].get("data", {}).get("history_days", 0))


def meter_needs(scenario: Scenario) -> tuple[bool, bool, float | None]:
    """Whether to keep partial days, whether the zone may be guessed, and the gate for gap repair.

    These are the last arguments of `load_meters`. The paper's preset has no gate by default.
    """
    gate_hours = scenario.dispatch.gate_closure_hours
    has_gate = gate_hours > 0 or scenario.preset != "paper"
    dated = scenario.prices or scenario.forecast.drivers or scenario.generators.table
    dated = dated or scenario.fleet.total
    has_dated_tariff = any(key.startswith("tariff") for key in input_files(scenario))
    return gate_hours > 0, not (dated or has_dated_tariff), gate_hours if has_gate else None


def scenario_for_call(scenario: Scenario | None, data: pd.DataFrame | None) -> Scenario:
    """The scenario that a caller's two arguments stand for."""
    if not isinstance(scenario, Scenario | None):
        raise InputError(
            f"A sim.Scenario is needed, and this is a {type(scenario).__name__}. Make one with "
            'sim.Scenario(data={...}) or sim.Scenario.load("file.toml").'
        )
    scenario = scenario or Scenario()
    if data is not None:
        return scenario.replace({"data.source": FROM_FRAME})
    if scenario.data.source == FROM_FRAME:
        raise InputError(
            "This scenario's data were a DataFrame. Pass it again as data=..., or set data.source.",
            code="frame-not-given",
        )
    return scenario
