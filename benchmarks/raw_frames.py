"""From a sensor's buffer to a report, in multiples of one copy of that buffer: python benchmarks/raw_frames.py."""

import time

import click
import numpy as np

from flightsw import Tracker
from flightsw.imaging.raw import parts_of
from flightsw.optics import rotation
from flightsw.optics.camera_file import CameraKeys
from hil.datasheet.candidates import Candidate
from hil.scenario import Motion, Scenario, Sensor
from hil.sky.raw_frames import raw_frame
from hil.sky.simulator import Simulator

SENSORS = ("IMX477", "IMX708", "IMX219", "IMX296", "OV9281")


def raw_sky(sensor: str, seed: int = 1, blur_px: float = 1.2) -> Simulator:
    """A 22 degree field that turns at 0.3 degree a second. The camera file gives only the geometry."""
    part = Candidate.parse(f"{sensor}:16:1.4").sensor
    keys = CameraKeys(width=part.width, height=part.height, fov_deg=22, epoch=2026)
    light = {"psf_sigma_px": blur_px, "sky_e_s": 200, "read_noise_e": 3, "e_per_count": part.full_well_e / 2**part.bits}
    simulated = Sensor(bits=16, converter_bits=part.bits, bayer=part.bayer, **light)
    return Simulator(Scenario(camera=keys, sensor=simulated, motion=Motion(rate_deg_s=(0.24, 0.18, 0)), seed=seed))


def timed(function, *arguments):
    began_s = time.perf_counter()
    return function(*arguments), time.perf_counter() - began_s


@click.command()
@click.argument("sensors", nargs=-1, type=click.Choice(list(SENSORS)))
@click.option("--frames", default=300, show_default=True)
@click.option("--seed", default=1, show_default=True)
@click.option("--blur-px", default=1.2, show_default=True)
def main(sensors: tuple[str, ...], frames: int, seed: int, blur_px: float) -> None:
    """The errors are beside those of the same frames made grey first."""
    for sensor in sensors or SENSORS:
        sky, rows, errors = raw_sky(sensor, seed, blur_px), [], []
        tracking, lost, grey = (Tracker(sky.truth.nominal) for _ in range(3))
        for time_s in (np.arange(frames) / 10).tolist():
            data = parts_of(image := raw_frame(sky, time_s))[0]
            target = np.ones_like(data)
            report, tracking_s = timed(tracking.step_image, time_s, image)
            copy_s = timed(np.copyto, target, data)[1]
            lost.reset()
            found, lost_s = timed(lost.step_image, time_s, image)
            rows.append((copy_s, tracking_s, lost_s, found.valid))
            truth = sky.truth.attitude(time_s)
            reports = (report, grey.step_image(time_s, np.asarray(image)))
            errors.append([rotation.turn_between(truth, one.quaternion) if one.valid else (1, 1, 1) for one in reports])
        copies_s, tracking_s, lost_s, solved = np.transpose(rows[10:])
        arcsec, copy_s = np.array(errors) / rotation.ARCSEC, copies_s.mean()
        good = np.linalg.norm(arcsec[:, 0], axis=1) < 30
        ours, theirs = np.sqrt(np.square(arcsec[10:, :, :2]).mean(axis=(0, 2)))
        print(
            f"{sensor}: a copy takes {1000 * copy_s:.2f} ms; tracking {tracking_s.mean() / copy_s:.2f} copies, and "
            f"{np.percentile(tracking_s, 99) / copy_s:.2f} at the 99th percentile; lost {lost_s.mean() / copy_s:.2f}, "
            f"{100 * solved.mean():.0f}% solved; {100 * good.mean():.1f}% valid and within 30 arcsec; "
            f"across the boresight {ours:.3f} arcsec, against {theirs:.3f} from grey"
        )


if __name__ == "__main__":
    main()
