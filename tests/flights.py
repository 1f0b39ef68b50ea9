"""Paths across the sky, and flying a tracker along them."""

import numpy as np
from scipy.spatial.transform import Rotation
from support import ORION, error_arcsec, scene

DRIFT = np.radians([0.05, 0.03, 0.02])


def drifting(time_s):
    return ORION * Rotation.from_rotvec(DRIFT * time_s)


def slewing(time_s):
    return drifting(time_s) * Rotation.from_rotvec(
        np.radians([4, 3, 0]) * (time_s - np.sin(time_s * np.pi / 15) * 15 / np.pi) / 2
    )


def fly(tracker, times, path=drifting, conditions=lambda time_s: {}, seed=0):
    """Reports, and their errors in arcseconds."""
    rng = np.random.default_rng(seed)
    reports = [tracker.step(time_s, scene(path(time_s), rng, false=2, **conditions(time_s))[0]) for time_s in times]
    return reports, np.array([error_arcsec(path(report.time_s), report.quaternion) for report in reports])


def frames(start_s, stop_s):
    return np.arange(round(10 * start_s), round(10 * stop_s)) / 10


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def events(reports, kind):
    return [event for report in reports for event in report.events if event.kind == kind]
