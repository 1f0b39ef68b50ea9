"""Solving with no field of view: python benchmarks/blind.py [--lists N] [FOLDER]

Counts the fixes on lists of random points, of which there should be none. With a folder, it times each picture in it.
"""

import argparse
import time
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from flightsw import solve_image
from flightsw.imaging.files import images_in, read_picture
from flightsw.imaging.passes import Passes
from flightsw.solving.photo import UnknownCamera

SOLVER = UnknownCamera("auto", None)


def is_fixed(seed, is_quick):
    rng = np.random.default_rng(seed)
    spots = rng.uniform((0, 0, 2), (1023, 767, 6), (rng.integers(4, 41), 3))
    return SOLVER.solve(Passes((1024, 768), spots), None, is_binding=False, is_quick=is_quick).solution.solved


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--lists", type=int, default=0)
    parser.add_argument("--first", type=int, default=0, help="The first list's seed.")
    parser.add_argument("--quick", action="store_true", help="Only the first round of searches.")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    if options.lists:
        with Pool(options.jobs) as pool:
            seeds = range(options.first, options.first + options.lists)
            fixes = pool.starmap(is_fixed, [(seed, options.quick) for seed in seeds], 10)
        print(f"{sum(fixes)} fixes in {len(fixes)} lists of 4 to 40 random points")
    if options.folder:
        seconds = {True: [], False: []}
        for folder in [options.folder, *filter(Path.is_dir, sorted(options.folder.iterdir()))]:
            for path in images_in(folder):
                began = time.perf_counter()
                is_solved = solve_image(read_picture(path).pixels).solved
                seconds[is_solved].append(time.perf_counter() - began)
        for name, times in (("solved", seconds[True]), ("unsolved", seconds[False])):
            if times:
                print(
                    f"{len(times)} {name}: median {np.median(times):.2f} s, "
                    f"mean {np.mean(times):.2f} s, most {max(times):.2f} s"
                )
