"""The settings that go with the measured fleets of the manual."""

HALF_HOURLY = {
    "data.pv_scale": 2.5,
    "dispatch.request_minutes": 120,
    "dispatch.generation_range_kw": [-530.0, 530.0],
    "dispatch.fuel_cost": [503.14, 73.33],
}
"""For the 53 Ausgrid homes at 30 minutes."""
