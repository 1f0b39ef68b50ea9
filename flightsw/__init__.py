"""Star tracker flight software. The names here are the whole public interface; see docs/python.md."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from firmware_tables.errors import InputError
    from flightsw.client.host import Host
    from flightsw.executive.events import Event, Severity
    from flightsw.executive.modes import Mode
    from flightsw.executive.reasons import Reason
    from flightsw.executive.report import Report
    from flightsw.executive.settings import Settings
    from flightsw.executive.tracker import Tracker
    from flightsw.imaging.files import read_image
    from flightsw.imaging.raw import RawImage
    from flightsw.imaging.stars import find_stars
    from flightsw.optics.camera import Camera
    from flightsw.solving.photo import solve_image
    from flightsw.solving.solution import Solution
    from flightsw.solving.solver import Solver

__all__ = [
    "Camera",
    "Event",
    "Host",
    "InputError",
    "Mode",
    "RawImage",
    "Reason",
    "Report",
    "Settings",
    "Severity",
    "Solution",
    "Solver",
    "Tracker",
    "find_stars",
    "read_image",
    "solve_image",
]

# Imported on first use, so that the command can set NumPy up before it loads, and load only what it needs.
_HOMES = {
    "Camera": "flightsw.optics.camera",
    "Event": "flightsw.executive.events",
    "Host": "flightsw.client.host",
    "InputError": "firmware_tables.errors",
    "Mode": "flightsw.executive.modes",
    "RawImage": "flightsw.imaging.raw",
    "Reason": "flightsw.executive.reasons",
    "Report": "flightsw.executive.report",
    "Settings": "flightsw.executive.settings",
    "Severity": "flightsw.executive.events",
    "Solution": "flightsw.solving.solution",
    "Solver": "flightsw.solving.solver",
    "Tracker": "flightsw.executive.tracker",
    "find_stars": "flightsw.imaging.stars",
    "read_image": "flightsw.imaging.files",
    "solve_image": "flightsw.solving.photo",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'flightsw' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
