"""Stand-in batteries follow the written events for 60 days, and report their readings back.

The loop knows only the commands and their files. Each stand-in is a plain inverter: it covers the
gap to its setpoint as far as it can, and does not look ahead. A simulated home looks ahead to the
next update, so the two act alike only where every step has one.
"""

import io
import json
import sqlite3
import tempfile
from contextlib import chdir, closing, redirect_stderr, redirect_stdout
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd
from _fleets import HALF_HOURLY
from _size import parser, scaled

import sim
from sim.cli import main
from sim.scenario.sections import FleetSection

DAY = pd.Timedelta(days=1)
RUN = "run fleet.toml --record record --out tomorrow --overwrite --workers 1"
UPDATE = "update fleet.toml --record record --out now --overwrite --workers 1"
ZONE = "+10:00"
Order = tuple[float, list[str]]
"""A setpoint in kW, and its instructions."""


def command(line: str) -> float:
    """Run a command in this process, and return its processor time."""
    began, log = process_time(), io.StringIO()
    try:
        with redirect_stdout(log), redirect_stderr(log):
            main(line.split())
    except SystemExit as ended:
        if ended.code:
            raise RuntimeError(log.getvalue()) from None
    return process_time() - began


class Server:
    """It keeps the events that it is sent. For each home and time, the lowest priority wins."""

    def __init__(self) -> None:
        self._orders: dict[tuple[str, pd.Timestamp], tuple[int, float, list[str]]] = {}

    def send(self, folder: str) -> pd.Series:
        """Post the guides of a result folder, and return its schedule."""
        command(f"openadr {folder} --program homes --out events")
        schedule_kw = pd.read_csv(f"{folder}/generation.csv", index_col="timestamp").generation_kw
        date = schedule_kw.index[0][:10]
        homes = pd.read_csv(f"events/{date}-targets.csv", dtype=str, index_col="target").home
        for event in json.loads(Path(f"events/{date}-guide.json").read_text()):
            for interval in event["intervals"]:
                place = homes[event["targets"][0]], interval["intervalPeriod"]["start"]
                (setpoint_kw,), words = (payload["values"] for payload in interval["payloads"])
                order = event["priority"], setpoint_kw, words
                self._orders[place] = min(self._orders.get(place, order), order)
        return schedule_kw

    def order(self, home: str, time: pd.Timestamp) -> Order:
        return self._orders[home, time.isoformat()][1:]


def stand_in(
    fleet: FleetSection, stored_kwh: float, demand_kw: float, order: Order, hours: float
) -> tuple[float, float, float]:
    """One step of one home: its battery's power, the PV that it curtails, and its new charge."""
    setpoint_kw, words = order
    band_kw = sum(float(word[13:]) for word in words if word.startswith("DEAD_BAND_KW="))
    aim_kw = setpoint_kw + np.clip(demand_kw - setpoint_kw, -band_kw, band_kw)
    most_kw = min(
        fleet.inverter_kw, (fleet.capacity_kwh - stored_kwh) / hours / fleet.charge_efficiency
    )
    least_kw = -min(fleet.inverter_kw, stored_kwh / hours * fleet.discharge_efficiency)
    battery_kw = float(np.clip(aim_kw - demand_kw, least_kw, most_kw))
    curtailed_kw = max(min(aim_kw, 0.0) - demand_kw - battery_kw, 0.0) * ("CURTAIL_PV" in words)
    factor = fleet.charge_efficiency if battery_kw > 0 else 1 / fleet.discharge_efficiency
    return battery_kw, curtailed_kw, stored_kwh + hours * factor * battery_kw


def closed_loop(
    folder: Path, scenario: sim.Scenario, meters: pd.DataFrame, days: int
) -> tuple[pd.DataFrame, dict[str, list[float]]]:
    """Run the last `days` of `meters`. Returns a row for each step, and the commands' times.

    The batteries are handed over at the first midnight. Until then they have reported nothing, so
    each starts with the charge that the record has simulated for it.
    """
    meters = meters.assign(pv_kw=scenario.data.pv_scale * meters.pv_kw)
    export = {"data.source": "export.csv", "data.interval_label": "start", "data.pv_scale": 1}
    scenario = scenario.replace(export | {"backtest.first_day": None})
    times = pd.DatetimeIndex(meters.timestamp.unique()).sort_values()
    hours, first = (
        (times[1] - times[0]) / pd.Timedelta(hours=1),
        times[-1].normalize() - (days - 1) * DAY,
    )
    gate = DAY - pd.Timedelta(hours=scenario.dispatch.gate_closure_hours)
    server, seconds, sent, draws_kw = Server(), {"run": [], "update": []}, [], {}
    reserves, recent = [], meters[meters.timestamp.between(first - DAY, first, "left")]

    def morning() -> None:
        seconds["run"].append(command(RUN))
        sent.append(server.send("tomorrow"))
        reserves.append(pd.read_csv("tomorrow/reserve.csv", index_col="timestamp"))

    folder.mkdir(exist_ok=True)
    with chdir(folder):
        Path("fleet.toml").write_text(scenario.to_toml())
        meters[meters.timestamp < first - DAY + gate].to_csv("export.csv", index=False)
        morning()
        stored_kwh = None
        for time, rows in meters[meters.timestamp >= first].groupby("timestamp"):
            if (time - time.normalize()).total_seconds() % (
                60 * scenario.dispatch.reissue_minutes
            ) == 0:
                recent = recent[recent.timestamp >= time - DAY]
                recent.to_csv("export.csv", index=False)
                seconds["update"].append(command(UPDATE))
                sent.append(server.send("now"))
            if time - time.normalize() == gate and time + DAY < times[-1]:
                morning()
            stored_kwh = stored_kwh or _simulated_charge(first - DAY)
            steps = [
                stand_in(
                    scenario.fleet, stored_kwh[home], demand_kw, server.order(home, time), hours
                )
                for home, demand_kw in zip(rows.home, rows.load_kw - rows.pv_kw, strict=True)
            ]
            battery_kw, curtailed_kw, after_kwh = np.array(steps).T
            stored_kwh = dict(zip(rows.home, after_kwh, strict=True))
            rows = rows.assign(
                pv_kw=rows.pv_kw - curtailed_kw, battery_kw=battery_kw, curtailed_kw=curtailed_kw
            )
            recent = pd.concat([recent, rows.assign(soc=after_kwh / scenario.fleet.capacity_kwh)])
            draws_kw[time.isoformat()] = (rows.load_kw - rows.pv_kw + battery_kw).sum()
    steps = pd.DataFrame({"draw_kw": draws_kw})
    steps["schedule_kw"] = pd.concat(sent).groupby(level=0).last()
    return steps.join(pd.concat(reserves).filter(like="reserve_")).ffill(), seconds


def _simulated_charge(date: pd.Timestamp) -> dict[str, float]:
    """Each home's charge at the end of a scored day, from the record as the manual describes it."""
    with closing(sqlite3.connect("record/record.sqlite")) as record:
        query = "SELECT about, numbers FROM entries WHERE kind = 'scored' AND day = ?"
        about, numbers = record.execute(query, [f"{date:%Y-%m-%d}"]).fetchone()
    about = json.loads(about)
    sizes = np.cumsum([np.prod(shape, dtype=int) for shape in about["arrays"].values()])
    arrays = dict(
        zip(about["arrays"], np.split(np.frombuffer(numbers, "<f8"), sizes), strict=False)
    )
    return dict(zip(about["homes"], arrays["0/stored_kwh"], strict=True))


def _coverage(steps: pd.DataFrame) -> str:
    imbalance_kw = steps.draw_kw - steps.schedule_kw
    up, down = imbalance_kw - steps.reserve_up_kw, -imbalance_kw - steps.reserve_down_kw
    return (
        f"held {(steps.reserve_up_kw + steps.reserve_down_kw).mean():.1f} kW, covered "
        f"{(up <= 1e-3).mean():.2%} up and {(down <= 1e-3).mean():.2%} down, "
        f"mean imbalance {imbalance_kw.abs().mean():.3f} kW"
    )


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("meters", type=Path, help="a standard table with load and PV, as CSV")
    arguments.add_argument("--last-day", help="default: the last of the data")
    arguments.add_argument("--reissue-minutes", type=int, default=120)
    given = arguments.parse_args()
    meters = pd.read_csv(given.meters, parse_dates=["timestamp"], dtype={"home": str})
    if given.last_day:
        meters = meters[meters.timestamp < pd.Timestamp(given.last_day) + DAY]
    meters["timestamp"] = meters.timestamp.dt.tz_localize(ZONE)
    days = scaled(60, given.size)
    first_day = (meters.timestamp.max() - (days - 1) * DAY).date()
    sizes = {
        "data.history_days": scaled(28, given.size, least=4),
        "simulation.samples": scaled(120, given.size, least=2),
        "dispatch.reissue_minutes": given.reissue_minutes,
        "backtest.first_day": first_day,
    }
    scenario = sim.Scenario.load(Path(__file__).parents[1] / "scenarios/intraday.toml")
    scenario = scenario.replace(HALF_HOURLY | sizes | {"data.timezone": ZONE})
    with tempfile.TemporaryDirectory() as folder:
        steps, seconds = closed_loop(Path(folder), scenario, meters, days)
    tested = sim.backtest(scenario, data=meters, workers=1).dated("steps")
    apart_kw = np.abs(
        steps.eval("draw_kw - schedule_kw").to_numpy() - tested.eval("draw_kw - schedule_kw")
    )
    print(f"Closed loop from {first_day}, {len(steps):,} steps: {_coverage(steps)}")
    print(f"Backtest of the same days: {_coverage(tested)}")
    print(
        f"Their imbalances differ by {apart_kw.mean():.4f} kW on average, and "
        f"{apart_kw.max():.4f} at most"
    )
    run, update = np.median(seconds["run"][-days + 1 :]), np.median(seconds["update"])
    print(
        f"A morning's call takes {run:.2f} s. An update takes {update / run:.2f} of that, and "
        f"nine in ten take under {np.quantile(seconds['update'], 0.9) / run:.2f}"
    )
