"""The commands and the cron lines of docs/daily.md, as they stand there."""

import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

import sim
from sim.cli import main
from sim.results.backtest_data import track_record

from helpers import ROOT, history_kw, meter_frame

PAGE, ZONE = (ROOT / "docs/daily.md").read_text("utf-8"), "Europe/Brussels"
QUICK = ["--set", "simulation.samples=2", "--set", "data.history_days=3"]


def shell(line):
    program, *arguments = shlex.split(line.replace(">>log 2>&1", ""))
    assert program.removeprefix(".venv/bin/") == "gridchorus"
    with pytest.raises(SystemExit, match=r"^0$"):
        main(arguments + QUICK * (arguments[0] != "openadr"))


def test_the_manual_leads_through_a_day_whose_clocks_change(tmp_results, monkeypatch, capsys):
    """Each export has the last day's readings, and prices appear at 13:00 on the day before."""
    tmp_results.mkdir()
    monkeypatch.chdir(tmp_results)
    Path("fleet.toml").write_text(re.search(r"```toml\n(.*?)```", PAGE, re.S)[1])
    meters = meter_frame(history_kw(homes=2, days=11), "2024-10-19")
    meters["timestamp"] = meters.timestamp.dt.tz_localize("UTC").dt.tz_convert(ZONE)
    sun = meters.groupby("timestamp").net_kw.mean().rename("sun")
    sun.to_csv("weather.csv")

    def go_to(time, days=1):
        monkeypatch.setattr(pd.Timestamp, "now", lambda zone=None: time.tz_convert(zone))
        age = time - meters.timestamp
        meters[age.between(pd.Timedelta(hours=1), pd.Timedelta(days=days))].to_csv(
            "export.csv", index=False
        )
        published = sun.index.date <= (time + pd.Timedelta(hours=11)).date()
        (70 + 20 * sun[published]).rename("eur_per_mwh").to_csv("prices.csv")

    morning, during = (text.splitlines() for text in re.findall(r"```sh\n(.*?)```", PAGE, re.S))
    midnight = pd.Timestamp("2024-10-27", tz=ZONE)
    for lines, time in ((morning, midnight - pd.Timedelta(hours=12.5)), (during, midnight)):
        go_to(time, days=9)
        for line in lines:
            shell(line)
    for name in re.findall(r"`((?:tomorrow|events)/\S+)`", PAGE):
        assert "2024-10-27T00:00:00+02:00" in Path(name.replace("DATE", "2024-10-27")).read_text()

    jobs = re.findall(r"^(\d+) (\S+) \* \* \* +cd \S+ && (.*)", PAGE, re.M)
    assert len(jobs) == 2
    for time in pd.date_range(midnight, periods=60 * 25, freq="min"):
        for minute, hour, commands in jobs:
            if time.minute == int(minute) and hour in ("*", str(time.hour)):
                go_to(time)
                for line in commands.split("&& "):
                    shell(line)
    go_to(midnight + pd.Timedelta(hours=36.5))
    shell(morning[0])
    scored = track_record(sim.load("tomorrow").data).sel(date="2024-10-27").isel(policy=0)
    assert scored.updates_due >= 12
    assert scored.updates_missed == 0
    (event, _) = json.loads(Path("events/2024-10-27-guide.json").read_text())
    assert (len(event["intervals"]), event["priority"]) == (25, 199_999 - 2 * scored.updates_due)
    printed = capsys.readouterr()
    assert "has issued 2024-10-29. It added 1 measured day (2024-10-27)" in printed.err
    assert "Warning" not in printed.err
    assert not set(printed.out + printed.err) & set("\x1b\r")
