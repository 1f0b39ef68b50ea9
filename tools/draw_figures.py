"""Draws the concept pages' figures into docs/images, by running the product on its own simulator."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from msgspec.structs import replace

from flightsw import Camera, Report, Settings, Solver, Tracker, find_stars, solve_image
from flightsw.optics import rotation
from flightsw.optics.camera import changed
from flightsw.optics.rotation import ARCSEC, Doubles
from flightsw.solving.tables import tables_for
from flightsw_ext.methods.ndsia import dihedral_angles
from flightsw_ext.search.kvector import KVectorSearch
from hil.scenario import FurtherHead, Motion, Optics, Period, Scenario, Sensor, Sky, Turn
from hil.sky.simulator import Simulator

IMAGES = Path(__file__).parent.parent / "docs/images"
RNG = np.random.default_rng(0)
SKY = Simulator(Scenario())
CAMERA = SKY.truth.nominal


def spots_of(sky: Simulator, time_s: float) -> Doubles:
    """Brightest first, with 0.1 pixel of noise."""
    pixels, _, magnitudes = sky.stars(time_s)
    spots = np.c_[pixels + RNG.normal(0, 0.1, pixels.shape), magnitudes][magnitudes < 5.5]
    return spots[: 0 if sky.truth.scenario.is_blinded(time_s) else None]


def fly(scenario: Scenario, settings: Settings | None = None) -> tuple[Doubles, list[Report], Doubles]:
    """The times, the reports, and the body's errors in arcseconds. The heads take turns."""
    skies = [Simulator(scenario, head) for head in range(len(scenario.heads) + 1)]
    tracker, reports = Tracker([sky.truth.nominal for sky in skies], settings=settings), []
    times = np.arange(0, scenario.duration_s, 0.1 / len(skies))
    for frame, time_s in enumerate(times.tolist()):
        reports.append(tracker.step(time_s, spots_of(skies[frame % len(skies)], time_s), frame % len(skies)))
    errors = [rotation.turn_between(skies[0].truth.attitude(one.time_s), one.body_quaternion) for one in reports]
    return times, reports, np.array(errors) / ARCSEC


def centroids(axes: Axes) -> None:
    sky = Simulator(Scenario(sensor=Sensor(bits=16, e_per_count=1.0)))
    finders = {"centre of light": find_stars, "fitted": lambda image: solve_image(image, CAMERA).spots}
    for label, find in finders.items():
        rows = []
        for time_s in np.arange(0, 6000, 60.0):
            pixels, _, magnitudes = sky.stars(time_s)
            misses = np.linalg.norm(pixels[:, None] - find(sky.image(time_s))[:, :2], axis=2).min(axis=1)
            rows += [np.c_[np.round(2 * magnitudes) / 2, misses][(magnitudes > 2.25) & (magnitudes < 5.25)]]
        classes, misses = np.vstack(rows).T
        axes.semilogy(
            np.unique(classes), [np.median(misses[classes == one]) for one in np.unique(classes)], "o-", label=label
        )
    axes.set(xlabel="magnitude", ylabel="median error, pixels")


def lenses(axes: Axes) -> None:
    angles = np.radians(np.linspace(0, 89, 90))
    kinds = {
        "pinhole": None,
        "stereographic": (1 / 12, 1 / 120),
        "equidistant": (0,),
        "equisolid": (-1 / 24,),
        "orthographic": (-1 / 6, 1 / 120),
    }
    for label, terms in kinds.items():
        lens = {} if terms is None else {"projection": "fisheye", "distortion": terms}
        camera = Camera(width=100, height=100, focal_length_px=100, **lens)
        radii = (camera.project(np.c_[np.sin(angles), 0 * angles, np.cos(angles)])[:, 0] - camera.centre[0]) / 100
        axes.plot(np.degrees(angles), radii, label=label)
    axes.set(xlabel="angle from the axis, degrees", ylabel="radius, focal lengths", ylim=(0, 2.5))


def k_vector(axes: Axes) -> None:
    tables = tables_for(CAMERA, "auto")
    keys, (start, stop) = tables["pairs.keys"], KVectorSearch(tables, "pairs").span(0.24, 0.26)
    axes.plot(np.arange(len(keys))[::100], keys[::100], label="sorted keys")
    axes.axhspan(0.24, 0.26, color="C1", alpha=0.3, label="chords asked for")
    axes.axvspan(start, stop, color="C2", alpha=0.3, label="rows returned")
    axes.set(xlabel="row of the table of pairs", ylabel="chord")


def pyramid(axes: Axes) -> None:
    spots, false = spots_of(SKY, 0), RNG.uniform(0, 1023, (8, 2))
    axes.scatter(*spots[:, :2].T, 8 * (6 - spots[:, 2]) ** 2, "k", label="stars")
    axes.scatter(*false.T, 25, "C3", marker="x", label="false spots")
    axes.plot(*spots[[0, 1, 2, 0], :2].T, label="the triangle")
    axes.plot(*spots[[0, 3, 1, 1, 3, 2], :2].T, label="to the fourth star")
    axes.set(xlabel="x, pixels", ylabel="y, pixels", xlim=(0, 1800), ylim=(1024, 0), aspect=1)


def ndsia(axes: Axes) -> None:
    errors, pixels = np.linspace(-0.1, 0.1, 21), [(200, 300), (800, 250), (500, 750)]
    rays = np.array(
        [changed(CAMERA, focal_length_px=CAMERA.focal_length_px * (1 + error)).unproject(pixels) for error in errors]
    )
    sides, angles = np.linalg.norm(rays[:, 0] - rays[:, 1], axis=1), dihedral_angles(rays.reshape(-1, 9))[:, 0]
    axes.plot(100 * errors, 100 * (sides / sides[10] - 1), label="a side")
    axes.plot(100 * errors, 100 * (angles / angles[10] - 1), label="an angle")
    axes.set(xlabel="error of the focal length, %", ylabel="change, %")


def verification(axes: Axes) -> None:
    # The bound is worked out only as tightly as is needed, so ever stricter solvers are asked.
    solvers, points = [Solver(CAMERA, "pyramid", max_chance=10.0**-power) for power in range(1, 31, 3)], []
    for spots in (spots_of(SKY, time_s)[:count] for count in range(4, 9) for time_s in range(0, 5000, 250)):
        found = [one for solver in solvers if (one := solver.solve(spots)).solved]
        points += [(one.stars, one.chance) for one in found[-1:]]
    axes.semilogy(*np.transpose(points), "o", alpha=0.4, label="simulated frames")
    axes.axhline(1e-5, color="C3", label="max_chance")
    axes.set(xlabel="stars matched", ylabel="bound on the chance")


def tracking(axes: Axes) -> None:
    for number, place in enumerate(predicted := spots_of(SKY, 0)[:, :2]):
        radius = np.hypot(25, 0.05 * np.linalg.norm(place - CAMERA.centre))
        axes.add_patch(Circle(place, radius, fill=False, color="C0", label="gates, much enlarged" * (number == 0)))
    axes.scatter(*(predicted + np.array([9, -6])).T, 10, "k", label="stars")
    axes.scatter(*RNG.uniform(0, 1023, (2, 8)), 25, "C3", marker="x", label="false spots")
    axes.set(xlabel="x, pixels", ylabel="y, pixels", xlim=(0, 1800), ylim=(1024, 0), aspect=1)


def mekf(axes: Axes) -> None:
    turns = tuple(Turn(at_s=20 + step / 10, for_s=100, rate_deg_s=(0.01, 0, 0)) for step in range(100))
    scenario = Scenario(duration_s=45, motion=Motion(turns=turns))
    times, _, errors = fly(scenario, Settings(use_filter=False))
    axes.plot(times, errors[:, 0], ".", color="0.7", ms=3, label="single frames")
    times, reports, errors = fly(scenario)
    sigmas = np.array([one.sigma_arcsec[0] for one in reports])
    axes.plot(times, errors[:, 0], label="filtered")
    axes.fill_between(times, -3 * sigmas, 3 * sigmas, alpha=0.15, label="three sigmas")
    axes.set(xlabel="seconds; the craft accelerates from 20 to 30", ylabel="error about x, arcseconds", ylim=(-10, 10))


def recalibration(axes: Axes) -> None:
    scenario = Scenario(duration_s=30, optics=Optics(shock_s=8, focal_step=0.005, focal_drift_per_s=1e-4))
    times, reports, _ = fly(scenario)
    truth = Simulator(scenario).truth
    axes.plot(times, [truth.camera(time_s).focal_length_px for time_s in times], label="true")
    axes.plot(times, [one.focal_length_px for one in reports], label="in use")
    axes.set(xlabel="seconds", ylabel="focal length, pixels")


def heads(axes: Axes) -> None:
    one = Scenario(duration_s=150)
    two = replace(
        one, heads=(FurtherHead(mounting_quaternion=(0, 0.5**0.5, 0, 0.5**0.5), mounting_error_deg=(0.1, 0, 0)),)
    )
    for offset, label, scenario in ((-0.2, "one head", one), (0.2, "two heads, a quarter turn apart", two)):
        times, _, errors = fly(scenario)
        axes.bar(np.arange(3) + offset, np.sqrt(np.square(errors[times > 100]).mean(axis=0)), 0.4, label=label)
    axes.set(xticks=range(3), xticklabels=["x", "y", "z, the first head's roll"], ylabel="rms error, arcseconds")


def validity(axes: Axes) -> None:
    motion = Motion(turns=(Turn(at_s=5.5, for_s=2, rate_deg_s=(1, 0, 0)),))
    times, reports, errors = fly(Scenario(duration_s=12, motion=motion, sky=Sky(blinded=(Period(at_s=4, for_s=4),))))
    axes.semilogy(times, abs(errors[:, 0]), ".", label="error")
    axes.semilogy(times, [3 * one.sigma_arcsec[0] for one in reports], label="three sigmas")
    axes.fill_between(
        times, 1e-2, 1e6, where=[not one.valid for one in reports], color="0.9", zorder=0, label="not valid"
    )
    axes.set(xlabel="seconds", ylabel="about x, arcseconds", ylim=(1e-2, 1e6))


FIGURES: tuple[Callable[[Axes], None], ...] = (
    centroids,
    lenses,
    k_vector,
    pyramid,
    ndsia,
    verification,
    tracking,
    mekf,
    recalibration,
    heads,
    validity,
)

if __name__ == "__main__":
    for draw in FIGURES:
        figure = Figure(figsize=(6.4, 3.2), layout="constrained")
        draw(axes := figure.subplots())
        axes.legend(fontsize="small")
        figure.savefig(IMAGES / f"{draw.__name__.replace('_', '-')}.png", dpi=100, metadata={"Software": None})
