"""A preset chooses the defaults of other keys, and nothing else."""

from typing import Any, Literal

PresetName = Literal["paper", "practice"]
PRESETS: dict[str, dict[str, dict[str, Any]]] = {
    "paper": {},
    "practice": {
        "data": {"source": "fontana", "history_days": 28},
        "fleet": {
            "capacity_kwh": 13.5,
            "inverter_kw": 5.0,
            "charge_efficiency": 0.95,
            "discharge_efficiency": 0.95,
            "scaling": "sample",
        },
        "forecast": {"method": "weighted"},
        "dispatch": {"planner": "priced", "gate_closure_hours": 12.0},
        "reserve": {"block_minutes": 240, "sizing": "calibrated"},
        "simulation": {
            "policies": (
                *("guide+wear", "f1+shape", "f1+f2", "f1+f3"),
                *("self-consumption", "time-of-use"),
            ),
            "foresight": "rolling",
            "demand": "errors",
            "samples": 120,
        },
        "prices": {},
    },
}
