import pytest

from sim.report import html


@pytest.fixture
def blank_charts(monkeypatch):
    """Reports without their pictures, whose drawing takes most of a small study's time."""
    monkeypatch.setattr(html, "_data_addresses", lambda charts: [""] * len(charts))
