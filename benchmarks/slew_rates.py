"""Availability and error against slew rate, from rendered images with smear. Prints a Markdown table."""

import numpy as np

from flightsw import Tracker
from flightsw.optics.rotation import ARCSEC, turn_between
from hil.scenario import Motion, Scenario
from hil.sky.simulator import Simulator

SEEDS, FRAMES = range(1, 6), 100

print("| deg/s | trail, px | valid, % | stars | across, arcsec rms | roll, arcsec rms | off by 0.5 degree |")
print("|---|---|---|---|---|---|---|")
for rate in (0, 1, 2, 5, 8, 12, 16, 20, 30):
    errors, stars = [], []
    for seed in SEEDS:
        scenario = Scenario(seed=seed, motion=Motion(rate_deg_s=(0.8 * rate, 0.6 * rate, 0)))
        sky = Simulator(scenario)
        tracker = Tracker(sky.truth.nominal)
        for time_s in np.arange(FRAMES) / scenario.rate_hz:
            if (report := tracker.step_image(time_s, sky.image(time_s))).valid:
                errors.append(np.divide(turn_between(sky.truth.attitude(time_s), report.quaternion), ARCSEC))
                stars.append(report.stars)
    trail = np.radians(rate) * scenario.sensor.exposure_s * sky.truth.nominal.focal_length_px
    cells = [rate, f"{trail:.0f}", f"{100 * len(errors) / len(SEEDS) / FRAMES:.1f}", "", "", "", 0]
    if errors:
        squares = np.square(errors)
        cells[3:6] = (
            f"{np.median(stars):.0f}",
            f"{squares[:, :2].mean() ** 0.5:.1f}",
            f"{squares[:, 2].mean() ** 0.5:.0f}",
        )
        cells[6] = (squares.sum(axis=1) > 1800**2).sum()
    print("|", " | ".join(map(str, cells)), "|", flush=True)
