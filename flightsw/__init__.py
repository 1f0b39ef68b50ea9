"""Star tracker flight software. The names here are the whole public interface; see docs/python.md."""

from firmware_tables.errors import InputError
from flightsw.executive.modes import Mode
from flightsw.executive.report import Event, Report
from flightsw.executive.settings import Settings
from flightsw.executive.tracker import Tracker
from flightsw.imaging.stars import find_stars
from flightsw.optics.camera import Camera
from flightsw.solving.photo import solve_image
from flightsw.solving.solution import Solution
from flightsw.solving.solver import Solver

__all__ = [
    "Camera",
    "Event",
    "InputError",
    "Mode",
    "Report",
    "Settings",
    "Solution",
    "Solver",
    "Tracker",
    "find_stars",
    "solve_image",
]
