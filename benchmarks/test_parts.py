"""The parts of a frame, each alone."""

import numpy as np
import pytest
from scipy.spatial import cKDTree
from workloads import CAMERA, scenes, simulator

from firmware_tables.build import build_image
from flightsw import Settings, Solver, find_stars
from flightsw.executive.estimation.motion import configure_bank
from flightsw.links.camera_messages import FROM_CAMERA, SpotList
from flightsw.links.framing import Deframer
from flightsw.links.message import Encoder, parse
from flightsw.solving.methods import METHODS
from flightsw.solving.tables import spec_for, tables_for
from flightsw_ext.attitude.estimate import Estimate, isotropic
from flightsw_ext.attitude.motion_bank import MotionBank
from flightsw_ext.attitude.wahba import attitude
from flightsw_ext.search.kvector import KVectorSearch
from flightsw_ext.search.ndkv import NdkvSearch

RNG = np.random.default_rng(0)


@pytest.fixture(scope="module")
def tables():
    return tables_for(CAMERA, "auto")


@pytest.mark.parametrize("way", ["k-vector", "searchsorted"])
def test_range_query(each, tables, way):
    keys, lows = tables["pairs.keys"], RNG.uniform(0, 0.4, 5000).tolist()
    if way == "k-vector":
        each(KVectorSearch(tables, "pairs").span, [(low, low + 4e-4) for low in lows])
    else:
        each(keys.searchsorted, [(np.float32([low, low + 4e-4]),) for low in lows])


@pytest.mark.parametrize("way", ["ndkv", "k-d tree"])
def test_box_query(each, tables, way):
    points = tables["dihedral.points"]
    centres = RNG.choice(points, 2000).astype(float)
    if way == "ndkv":
        each(NdkvSearch(tables, "dihedral").inside, [((c - 0.005).tolist(), (c + 0.005).tolist()) for c in centres])
    else:
        each(cKDTree(points).query_ball_point, [(centre, 0.005, np.inf) for centre in centres])


@pytest.mark.parametrize("sensitive", [False, True], ids=["fast", "sensitive"])
@pytest.mark.parametrize("bits", [8, 16])
def test_find_stars_in_a_megapixel(each, bits, sensitive):
    sky = simulator(bits=bits)
    each(lambda image: find_stars(image, sensitive=sensitive), [(sky.image(60 * step),) for step in range(5)] * 30)


@pytest.mark.parametrize("method", METHODS)
def test_method(each, method):
    each(Solver(CAMERA, method).solve, [(spots,) for spots in scenes("nd1")])


@pytest.mark.parametrize("method", ["quest", "q-method", "triad"])
def test_attitude(each, method):
    rays = [CAMERA.unproject(spots[:, :2]) for spots in scenes("nd1") if len(spots) > 2]
    each(attitude, [(method, some, some[:, [1, 2, 0]].copy(), 5e-5) for some in rays])


def test_filter_cycle(each):
    bank, fix = MotionBank(), Estimate((0, 0, 0, 1), isotropic(1e-10))
    configure_bank(bank, Settings())
    bank.start(fix, (0, 0, 0), 1e-3)
    each(bank.update, [(0.1, fix)] * 5000)


def test_decode_a_spot_list(each):
    encoder, deframer = Encoder(), Deframer()
    packets = [(encoder.encode(SpotList.of(0, spots)),) for spots in scenes("nd1")]
    each(lambda data: parse(deframer.feed(data)[0], FROM_CAMERA).spots(), packets)


def test_build_tables(each, tmp_path):
    each(build_image, [(tmp_path / "image", spec_for(CAMERA))] * 3)


def test_load_and_check_tables(each, tables):
    each(lambda: Solver(CAMERA, tables=tables.origin), [()] * 30)
