"""Ten times the pixels, the spots and the catalogue."""

import dataclasses
import tracemalloc

import pytest
from workloads import CAMERA, CONDITIONS, scenes, simulator

from flightsw import Solver, find_stars
from flightsw.optics.camera import changed
from flightsw.solving.tables import tables_for
from flightsw_ext.detect.finder import Finder


@pytest.mark.parametrize("width", [1024, 3238], ids=["1 MP", "10 MP"])
def test_scale_pixels(each, note, width):
    each(find_stars, [(simulator(width).image(0),)] * 50)
    tracemalloc.start()
    Finder(width, width)
    note(f"star finding at {width} x {width} works in {tracemalloc.get_traced_memory()[1] / 1e6:.2f} MB")
    tracemalloc.stop()


@pytest.mark.parametrize("limit", [5.12, 7.2], ids=["20 spots", "200 spots"])
@pytest.mark.parametrize("depth", [5.12, 7.2], ids=["1,700 stars", "17,000 stars"])
def test_scale_solve(each, note, limit, depth):
    seen = dataclasses.replace(CONDITIONS["nd1"], camera=changed(CAMERA, magnitude_limit=limit))
    camera = changed(CAMERA, magnitude_limit=depth)
    each(Solver(camera).solve, [(spots,) for spots in scenes(seen, 300)])
    if limit == depth:
        tables = tables_for(camera, "auto")
        note(f"tables of {len(tables['stars.id']):,} stars take {tables.size_bytes / 1e6:.2f} MB")
