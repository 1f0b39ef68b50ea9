"""Solving with no field of view: python benchmarks/blind.py TRIAL [--count N] [--first SEED]

lists      random points, of which none should solve
starless   pictures of text, ground, lamps and noise, likewise
awkward    skies with a caption, in a band or a corner, and through fisheyes: the share that is right and that is wrong
coverage   the share of the sky that solves at each narrow width
"""

import argparse
import time
from collections import Counter
from multiprocessing import Pool

import numpy as np

from flightsw import Camera, solve_image
from flightsw.imaging.passes import Passes
from flightsw.optics import rotation
from flightsw.solving.unknown_camera import UnknownCamera
from hil.sky.photographs import photograph, stars_in_view
from hil.sky.truth import random_attitude

SOLVER = UnknownCamera("auto", None)
SIZE = (1280, 960)
ACROSS, DOWN = np.meshgrid(*(np.linspace(0, 1, side) for side in SIZE))
WIDTHS_DEG = (2, 2.5, 3, 4, 5)


def outcome(solution, camera=None, attitude=None):
    """Right is within five pixels at the centre. Wrong is a degree out, or a third of the field if that is less."""
    if not solution.solved:
        return "refused"
    if camera is None:
        return "WRONG"
    truth = camera.unproject([camera.centre])[0] @ rotation.matrix_of(attitude).T
    error_rad = np.linalg.norm(solution.directions_of([camera.centre])[0] - truth)
    if error_rad * camera.focal_length_px < 5:
        return "right"
    return "WRONG" if np.degrees(error_rad) > min(1, camera.fov_deg / 3) else "coarse"


def lists(rng, seed):
    spots = rng.uniform((0, 0, 2), (1023, 767, 6), (rng.integers(4, 41), 3))
    return "random lists", outcome(SOLVER.solve(Passes((1024, 768), spots), None, is_binding=False).solution)


def starless(rng, seed):
    ground = rng.uniform(0.2, 0.8) + rng.uniform(-0.3, 0.3) * ACROSS < DOWN
    clutter = {"ground_level": rng.uniform(0, 90), "lamps": rng.integers(600), "caption_lines": rng.integers(8)}
    return "starless", outcome(solve_image(photograph(Camera.from_fov(*SIZE, 40), None, rng, ground=ground, **clutter)))


def awkward(rng, seed):
    kind, attitude = ("caption", "band", "corner", "fisheye")[seed % 4], random_attitude(rng)
    camera = Camera.from_fov(*SIZE, rng.uniform(15, 80), distortion=(rng.uniform(-0.08, 0), 0, 0, 0, 0))
    clutter = {"ground_level": rng.choice([0, 60]), "lamps": rng.choice([30, 300, 3000])}
    if kind == "caption":
        clutter = {"caption_lines": 8}
    elif kind == "band":
        clutter["ground"] = abs(DOWN - rng.uniform(0.13, 0.87)) > 0.13
    elif kind == "corner":
        clutter["ground"] = rng.uniform(0.7, 0.9) < ACROSS + DOWN
    else:
        radius_px, bend = rng.uniform(280, 700), rng.uniform(-0.05, 0.02)
        axis = tuple((np.array(SIZE) * rng.uniform(0.4, 0.6, 2)).tolist())
        lens = {"focal_length_px": radius_px / 1.5, "axis_px": axis, "projection": "fisheye", "distortion": (bend,)}
        camera = Camera(width=SIZE[0], height=SIZE[1], **lens | ({"distortion": (0.0,)} if radius_px < 560 else {}))
        outside = np.hypot(ACROSS * SIZE[0] - axis[0], DOWN * SIZE[1] - axis[1]) > 0.9 * radius_px
        clutter = {"ground": outside, "ground_level": 0, "lamps": 10, "caption_lines": 2}
    return kind, outcome(solve_image(photograph(camera, attitude, rng, **clutter)), camera, attitude)


def coverage(rng, seed):
    """Each field has all its catalogue stars, and twice as many fainter ones that the catalogue lacks."""
    camera, attitude = Camera.from_fov(*SIZE, WIDTHS_DEG[seed % len(WIDTHS_DEG)]), random_attitude(rng)
    stars = stars_in_view(camera, attitude, 13)
    spots = np.vstack(
        [stars + rng.normal(0, 0.2, stars.shape), rng.uniform((0, 0, 8.5), (*SIZE, 11), (2 * len(stars), 3))]
    )
    solution = SOLVER.solve(Passes(SIZE, spots), None, is_binding=False).solution
    return f"{camera.fov_deg:.1f} degrees", outcome(solution, camera, attitude)


def run(trial, seed):
    began_s = time.perf_counter()
    return *trial(np.random.default_rng(seed), seed), time.perf_counter() - began_s


if __name__ == "__main__":
    trials = {trial.__name__: trial for trial in (lists, starless, awkward, coverage)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("trial", choices=trials)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="The first seed.")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    with Pool(options.jobs) as pool:
        seeds = range(options.first, options.first + options.count)
        rows = pool.starmap(run, [(trials[options.trial], seed) for seed in seeds], 5)
    for kind in sorted({row[0] for row in rows}):
        _, outcomes, seconds = zip(*(row for row in rows if row[0] == kind), strict=True)
        print(f"{kind}: {dict(Counter(outcomes))}; mean {np.mean(seconds):.2f} s, most {max(seconds):.2f} s")
