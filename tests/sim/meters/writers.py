"""A known fleet, written as exports write theirs, in a form drawn from a seed."""

import json
import random
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tests.sim.meters.samples import csv_text, fleet, write

_ROLES = ("date", "time", "start", "end", "home", "type", "value", "unit")
_SERIES = ("load", "pv", "net", "import", "export", "phase", "tariff")
_LANGUAGES = [
    "Date,Time,Start,End,Site,Type,Value,Unit,Load,Solar,Net,Import,Export,Phase,Tariff",
    "Datum,Tijd,Van,Tot,EAN,Register,Volume,Eenheid,Verbruik,Opwek,Netto,Afname,Injectie,Fase,Tarief",
    "Date,Heure,Début,Fin,PDL,Sens,Valeur,Unité,Consommation,Production,Net,Soutirage,Injection,"
    "Phase,Tarif",
    "Datum,Zeit,Von,Bis,Anlage,Art,Wert,Einheit,Verbrauch,Erzeugung,Netto,Bezug,Einspeisung,"
    "Phase,Tarif",
    "Data,Ora,Inizio,Fine,POD,Tipo,Valore,Unità,Consumo,Produzione,Netto,Prelievo,Immissione,"
    "Fase,Fascia",
    "Data,Hora,Início,Fim,CPE,Tipo,Valor,Unidade,Consumo,Produção,Neto,Importação,Injeção,"
    "Fase,Tarifa",
    "Fecha,Hora,Inicio,Fin,CUPS,Tipo,Valor,Unidad,Consumo,Generación,Neto,Importación,Excedentes,"
    "Fase,Tarifa",
]
_CHOICES = {
    "homes": (["ann"], ["ann", "bo"], ["ann", "bo", "cy"]),
    "minutes": (30, 60),
    "first": ("2024-03-13", "2024-03-04", "2023-10-28", "2024-03-30"),
    "metering": (("load", "pv"), ("net",), ("import", "export"), ("import", "export", "pv")),
    "registers": ("one", "tariffs", "blank tariffs", "absent tariffs", "phases"),
    "unit": ("kW", "W", "kWh", "Wh", "counter", "counter with dips", "counter by start"),
    "unit_place": ("header", "header", "column", "row", "nowhere"),
    "channels_in": ("columns", "rows", "files", "blocks"),
    "homes_in": ("column", "files"),
    "times": (
        "start",
        "end",
        "bare start",
        "bare end",
        "both",
        "range",
        "end time",
        "numbers",
        "days",
    ),
    "date": ("%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y"),
    "format": (",", ";", "json"),
    "gas": (False, False, True),
    "totals": (False, False, True),
    "backwards": (False, False, True),
    "language": _LANGUAGES,
}


@dataclass
class Export:
    form: dict
    table: pd.DataFrame
    """The fleet as the standard table."""
    answers: dict
    """The true value of each key that may be asked for."""


def write_export(folder, seed, **fixed):
    """Write one export into `folder`. `fixed` holds parts of the form that are not drawn."""
    rng = random.Random(seed)
    form = {key: rng.choice(choices) for key, choices in _CHOICES.items()} | fixed
    counting = form["unit"].startswith("counter")
    zone = "Europe/Berlin" if form["first"][-2:] in ("28", "30") else None
    # A counter that is read at instants has no interval to name.
    at_instants = counting and form["unit"] != "counter by start"
    if at_instants or (zone and form["times"] == "days"):
        form["times"] = "bare start"
    if form["format"] == "json" and form["channels_in"] == "blocks":
        form["channels_in"] = "rows"
    if form["times"] == "days" and form["channels_in"] == "columns":
        form["channels_in"] = "rows"
    if form["unit_place"] == "row" and (form["format"] == "json" or form["times"] == "days"):
        form["unit_place"] = "column"
    words = dict(zip((*_ROLES, *_SERIES), form["language"].split(","), strict=True))
    table = fleet(form["homes"], form["first"], minutes=form["minutes"], zone=zone)
    long = pd.concat(_series(table, form, words), ignore_index=True)
    by = ["home"] * (form["homes_in"] == "files") + ["name"] * (form["channels_in"] == "files")
    for names, rows in long.groupby(by or np.zeros(len(long)), sort=False):
        stem = "_".join(names if by and "home" in by else ["meters", *(names if by else ())])
        write(
            folder / f"{stem}.{'json' if form['format'] == 'json' else 'csv'}",
            _text(rows, form, words),
        )
    unit = "cumulative kWh" if counting else form["unit"]
    ends = at_instants or form["times"] in ("end", "bare end", "end time", "numbers")
    answers = {"unit": unit, "interval_label": "end" if ends else "start", "timezone": zone}
    answers |= {"decimal_mark": "," if form["format"] == ";" else "."}
    return Export(form, table, answers | {"date_order": "mdy" if "/" in form["date"] else "dmy"})


def _series(table, form, words):
    """Tables with the columns home, timestamp, name and value."""
    step = pd.Timedelta(minutes=form["minutes"])
    for home, rows in table.groupby("home"):
        net_kw = (rows.load_kw - rows.pv_kw).to_numpy()
        power_kw = {"load": rows.load_kw.to_numpy(), "pv": rows.pv_kw.to_numpy(), "net": net_kw}
        power_kw |= {"import": net_kw.clip(min=0), "export": (-net_kw).clip(min=0)}
        peak = rows.timestamp.dt.hour.between(8, 20).to_numpy()
        shares = {"": 1}
        if form["registers"] == "phases":
            shares = {f" {words['phase']} {n}": share for n, share in enumerate((0.5, 0.3, 0.2), 1)}
        elif form["registers"] != "one":
            shares = {f" {words['tariff']} 1": peak, f" {words['tariff']} 2": ~peak}
        named = [
            (words[quantity] + part, power_kw[quantity], share)
            for quantity in form["metering"]
            for part, share in ({"": 1} if quantity == "pv" else shares).items()
        ]
        for name, series_kw, share in named + [("Gas", power_kw["load"][::-1], 1)] * form["gas"]:
            times, values = pd.DatetimeIndex(rows.timestamp), series_kw * share
            values = values * (1000 if form["unit"][0] == "W" else 1)
            values = values * (1 if form["unit"][-1] == "W" else form["minutes"] / 60)
            idle = np.broadcast_to(share == 0, len(values))
            if form["unit"].startswith("counter"):
                values, idle = 4000 + np.cumsum(values), np.zeros(len(values) + 1, bool)
                if form["unit"] == "counter by start":
                    times, values = times.insert(0, times[0] - step), np.append(4000, values)
                else:
                    times, values = times.append(times[-1:] + step), np.append(4000, values)
                if "dips" in form["unit"]:
                    # Where the counter stands still, a dropout hides nothing.
                    still = np.flatnonzero(values[3:] == values[:-3])
                    values[np.append(still[:1] + 1, still[:1] + 2)] = 0
            if form["registers"] in ("blank tariffs", "absent tariffs"):
                values = np.where(idle, np.nan, values)
            part = pd.DataFrame(
                {"home": home, "timestamp": times, "name": name, "value": values.round(7)}
            )
            yield part.dropna() if form["registers"] == "absent tariffs" else part


def _text(rows, form, words):
    unit = "kWh" if form["unit"].startswith("counter") else form["unit"]
    suffix = f" ({unit})" if form["unit_place"] == "header" else ""
    if form["channels_in"] == "rows":
        parts = [rows.rename(columns={"name": words["type"], "value": words["value"] + suffix})]
    else:
        wide = rows.assign(name=rows.name + suffix).pivot(
            index=["home", "timestamp"], columns="name", values="value"
        )
        parts = [wide] if form["channels_in"] == "columns" else [wide[[name]] for name in wide]
        absent = form["registers"] == "absent tariffs"
        parts = [(part.dropna(how="all") if absent else part).reset_index() for part in parts]
    texts = []
    for part in parts:
        values = [name for name in part if name not in ("home", "timestamp", words["type"])]
        part = part.sort_values(["home", "timestamp"], kind="stable")
        part = _with_times(part, values, form, words, unit)
        if form["unit_place"] == "column":
            part[words["unit"]] = unit
        part = part.drop(columns=["home"] * (form["homes_in"] == "files"))
        part = part.rename(columns={"home": words["home"]})[:: -1 if form["backwards"] else 1]
        if form["format"] == "json":
            return json.dumps({"data": json.loads(part.to_json(orient="records"))})
        delimiter, mark = form["format"], "," if form["format"] == ";" else "."
        header, *lines = csv_text(part, sep=delimiter, decimal=mark).splitlines()
        if form["unit_place"] == "row":
            lines.insert(0, delimiter.join(f"[{unit}]" * (name in values) for name in part))
        if form["totals"] and form["times"] != "days":
            sums = (
                f"{part[name].sum():.4f}".replace(".", mark) if name in values else ""
                for name in part
            )
            lines.append("Total" * (len(parts) > 1) + delimiter.join(sums))
        texts.append("\n".join(["Usage report", "", header, *lines, ""]))
    return "\n".join(texts)


def _with_times(part, values, form, words, unit):
    starts = part.timestamp
    ends, date = starts + pd.Timedelta(minutes=form["minutes"]), form["date"]
    day, stamp = starts.dt.strftime(date), f"{date} %H:%M"
    numbers = (ends - starts.dt.normalize()) // pd.Timedelta(minutes=form["minutes"])
    columns = {
        "start": lambda: {words["start"]: starts.dt.strftime(stamp)},
        "end": lambda: {words["end"]: ends.dt.strftime(stamp)},
        "bare start": lambda: {words["date"]: day, words["time"]: starts.dt.strftime("%H:%M")},
        "bare end": lambda: {words["time"]: ends.dt.strftime(stamp)},
        "both": lambda: {
            words["end"]: ends.dt.strftime(stamp),
            words["start"]: starts.dt.strftime(stamp),
        },
        "range": lambda: {
            words["time"]: starts.dt.strftime(f"{stamp}-") + ends.dt.strftime("%H:%M")
        },
        "end time": lambda: {words["date"]: day, words["end"]: ends.dt.strftime("%H:%M")},
        "numbers": lambda: {words["date"]: day, words["time"]: numbers},
        "days": lambda: {words["date"]: day, "number": numbers},
    }[form["times"]]()
    part = pd.concat([pd.DataFrame(columns), part.drop(columns="timestamp")], axis=1)
    if form["times"] != "days":
        return part
    if words["type"] not in part:
        part[words["type"]] = values[0]
    days = part.pivot(
        index=[words["date"], "home", words["type"]], columns="number", values=values[0]
    )
    days = days.reindex(columns=range(1, 1440 // form["minutes"] + 1))
    days.columns = ["{}:{:02}".format(*divmod(n * form["minutes"] % 1440, 60)) for n in days]
    return days.reset_index()
