"""Candidate cameras side by side, as Markdown."""

import math
from collections.abc import Sequence

import msgspec
import numpy as np

from firmware_tables.build import with_progress
from flightsw.optics.camera import Camera
from flightsw.optics.rotation import ARCSEC
from hil.datasheet import sheet, trials
from hil.datasheet.candidates import Candidate, Use

_NOT_SOLVED = "too few solved"


def sensor_section(candidates: Sequence[Candidate]) -> str:
    rows = [
        [f"`{key}`", *(f"{getattr(one.sensor, key)} ({one.sources.get(key, 'default')})" for one in candidates)]
        for key in (field.name for field in msgspec.structs.fields(candidates[0].sensor))
    ]
    opening = "## Sensors\n\nEach figure is followed by its source. Check those marked as estimates before you buy."
    return f"{opening}\n\n{sheet.table(['figure', *(one.name for one in candidates)], rows)}"


def side_by_side(candidates: Sequence[Candidate], use: Use, count: int) -> str:
    columns = [_figures(one, use, count) for one in with_progress(candidates, "Simulating the candidates")]
    rows = [[figure, *(column[figure] for column in columns)] for figure in columns[0]]
    opening = f"## Side by side\n\nEach camera began lost at the same {count} attitudes. Errors are of single frames."
    return f"{opening}\n\n{sheet.table(['figure', *(one.name for one in candidates)], rows)}"


def _figures(candidate: Candidate, use: Use, count: int) -> dict[str, str]:
    scenario = candidate.scenario(use)
    camera, outcomes = Camera(**scenario.camera.camera_fields()), trials.acquire(scenario, count)
    right = [one for one in outcomes if one.frames and not one.is_wrong]
    across = roll = _NOT_SOLVED
    if errors := trials.measure_errors(scenario, max(count // 20, 2)):
        x, y, z = 3 * np.linalg.norm([errors.temporal, errors.pixel, errors.field], axis=0)
        across, roll = f"{math.hypot(x, y) / math.sqrt(2):.1f}", f"{z:.0f}"
    rate = trials.highest(sheet.RATES_DEG_S, lambda rate: sheet.turning(scenario, rate), max(count // 40, 1))
    return {
        "Field of view, degrees": f"{camera.fov_deg:.1f}",
        "A pixel, arcseconds": f"{1 / camera.focal_length_px / ARCSEC:.0f}",
        "Electrons in a frame from magnitude 5": f"{scenario.sensor.zero_magnitude_e_s * use.exposure_s / 100:.0f}",
        "Coverage of the sky": f"{100 * len(right) / count:.0f}%",
        "False attitudes": str(sum(one.is_wrong for one in outcomes)),
        "Stars in the first fix, usually": f"{np.median([one.stars for one in right] or [0]):.0f}",
        "Error across the boresight, arcseconds at three sigmas": across,
        "Error in roll, likewise": roll,
        "Highest rate, degrees a second": sheet.limit_text(rate, sheet.RATES_DEG_S),
    }
