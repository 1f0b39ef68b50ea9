"""Flights for the fault campaign's rig, written out in full."""

import numpy as np
from scipy.spatial.transform import Rotation

from flightsw.optics.camera import changed
from hil.faults.heads import Cluster
from hil.faults.plan import PLAIN_CAMERA, Gyro, Plan

GYRO, MEMS = Gyro(), Gyro(5, 0.4, 0.3, 1.0, 0.015, 0.02)
ORBIT, TURN, SPIN = (0.04, -0.03, 0.03), (0.8, -0.5, 0.3), (3.0, 4.0, -3.0)
MOUNTINGS = Rotation.from_euler("xyz", [[20, -30, 50], [110, -20, 10], [0, 65, -70]], degrees=True).as_quat().tolist()


def flight(*faults, camera=PLAIN_CAMERA, noise_px=0.1, line_time_s=0.0, head=0, seed=1, rate_deg_s=ORBIT, **others):
    """Each fault is a `Fault`. The camera file states the true noise."""
    stated = {"axis_px": camera.centre, "centroid_sigma_px": noise_px, "line_time_s": line_time_s}
    camera = changed(camera, mounting_quaternion=tuple(MOUNTINGS[head]), **stated)
    return Plan(10 * seed + head, camera, noise_px=noise_px, rate_deg_s=rate_deg_s, faults=faults, **others)


def heads(*faults_of_each, upsets=(), drift_arcsec_s=0.0, noises_px=(0.1, 0.1, 0.1), **shared):
    """Further heads are 0.2 degree from their files' mountings."""
    plans = tuple(
        flight(*faults, head=head, noise_px=noises_px[head], **shared) for head, faults in enumerate(faults_of_each)
    )
    error, drift = tuple(np.radians([0.1, -0.15, 0.08])), tuple(np.radians([0.6, 0, -0.8]) * drift_arcsec_s / 3600)
    further = len(plans) - 1
    return Cluster(plans, ((0, 0, 0), *[error] * further), ((0, 0, 0), *[drift] * further), upsets)
