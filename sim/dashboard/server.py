"""Serve the dashboard on loopback."""

import importlib.util
import os
import socket
import warnings

from scheduling.errors import InputError
from sim.scenario.scenario import Scenario
from sim.simulation.progress import READING, stage

_HOST = "127.0.0.1"


def serve(scenario: Scenario, port: int) -> None:
    """Run until Ctrl-C."""
    if not all(importlib.util.find_spec(name) for name in ("solara", "uvicorn")):
        raise InputError(
            'The dashboard is an extra. Install it from the checkout: pip install ".[dashboard]"'
        )
    with stage(READING):
        from sim.dashboard.choices import DashboardScenario

        DashboardScenario.served = DashboardScenario(scenario)
    try:
        listener = socket.create_server((_HOST, port))
    except OSError as error:
        raise InputError(f"Cannot listen on port {port}: {error.strerror}. Try --port 0.") from None

    # Solara reads these as it is imported.
    os.environ |= {
        "SOLARA_APP": "sim.dashboard.app",
        "SOLARA_MODE": "production",
        "SOLARA_TELEMETRY_MIXPANEL_ENABLE": "false",
        "SOLARA_THEME_SHOW_BANNER": "false",
    }
    warnings.filterwarnings("ignore", category=UserWarning, module=r"solara\.")
    import uvicorn
    from solara.server.starlette import app
    from starlette.middleware.trustedhost import TrustedHostMiddleware

    # Another site's page could otherwise reach the data by pointing its own name at loopback.
    guarded = TrustedHostMiddleware(app, allowed_hosts=[_HOST, "localhost"])
    print(f"Dashboard: http://{_HOST}:{listener.getsockname()[1]}  (Ctrl-C stops it)", flush=True)
    uvicorn.Server(uvicorn.Config(guarded, log_level="warning")).run(sockets=[listener])
