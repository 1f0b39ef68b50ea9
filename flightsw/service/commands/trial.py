"""Testing a set of files on a scratch tracker, before the real tracker is given them."""

import math

import numpy as np

from firmware_tables.errors import InputError
from flightsw.optics import rotation
from flightsw.optics.rotation import Doubles
from flightsw.service.storage.launch import Setup
from flightsw.solving.predicted_stars import StarPredictor

_FIELDS = 12
_STARS = 30
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def try_on_made_up_frames(setup: Setup) -> str:
    """Solve fields spread over the sky, drawn from the tables themselves. Raises InputError if most fail."""
    predictor, right = StarPredictor(setup.tables, setup.start.camera), 0
    tracker = setup.start.tracker(setup.tables)
    tracker.set_observer(None)
    for field in range(_FIELDS):
        spun = rotation.turned(rotation.IDENTITY, (0, 0, field * _GOLDEN_ANGLE))
        attitude = rotation.turned(spun, (0, math.acos(1 - (2 * field + 1) / _FIELDS), 0))
        tracker.reset()
        report = tracker.step(0.0, predictor.stars(attitude, (0.0, 0.0, 0.0), _STARS)[:, [0, 1, 4]])
        if report.valid and report.quaternion:
            error_deg = math.degrees(math.hypot(*rotation.turn_between(attitude, report.quaternion)))
            if error_deg < 0.5:
                right += 1
    if right < _FIELDS / 2:
        raise InputError(f"only {right} of {_FIELDS} made-up frames gave a valid attitude")
    return f"{right} of {_FIELDS} made-up frames solved"


def try_on_real_stars(candidate: Setup, present: Setup, spots: Doubles) -> None:
    """Raises InputError if the present files identify these stars when lost in space, and the candidate does not."""
    if len(spots) and not _identifies(candidate, spots) and _identifies(present, spots):
        raise InputError(f"with it, the {len(spots)} stars of the last valid frame are not identified")


def _identifies(setup: Setup, spots: Doubles) -> bool:
    return setup.start.tracker(setup.tables).step(0.0, np.array(spots)).quaternion is not None
