import csv

import numpy as np
import pytest
from scipy.stats import binomtest
from support import CAMERA, cli

from hil.campaign.conditions import PRESETS, nominal
from hil.campaign.scenes import SceneMaker
from hil.campaign.trials import interval_pct


@pytest.mark.parametrize("hits", [0, 1, 37, 100])
def test_intervals_are_wilsons(hits):
    expected = binomtest(hits, 100).proportion_ci(method="wilson")
    assert interval_pct(hits, 100) == pytest.approx((hits, 100 * expected.low, 100 * expected.high), abs=0.01)


def test_the_judge_catches_one_swapped_name():
    scene = SceneMaker(nominal(CAMERA)).make(np.random.default_rng(0))
    labels = np.array(
        [min(scene.places, key=lambda hip: np.hypot(*(scene.places[hip] - spot[:2]))) for spot in scene.spots]
    )
    assert scene.judge(labels, 0.1) == (True, False, len(labels))
    labels[0] = labels[1]
    assert scene.judge(labels, 0.1) == (False, True, len(labels) - 1)


def test_presets_have_the_papers_points():
    assert {name: len(make().points) for name, make in PRESETS.items()} == {
        "ndsia": 8,
        "gmtv": 16,
        "six-methods": 5,
        "sp-search": 2,
    }


@pytest.mark.process
def test_a_campaign_repeats_whatever_the_cores_and_tells_the_methods_apart(tmp_path, camera_file):
    def rates(jobs):
        options = [
            "--sweep",
            "focal-error=0,0.02",
            "--method",
            "pyramid",
            "--method",
            "ndsia",
            "--trials",
            120,
            "--jobs",
            jobs,
        ]
        cli("campaign", "--camera", camera_file, "--output", tmp_path, *options, module="hil", check=True)
        with (tmp_path / "results.csv").open() as file:
            return [
                [float(row[key]) for key in ("solved_pct", "wrong_pct", "wrong_unverified_pct")]
                for row in csv.DictReader(file)
            ]

    pyramid, _, shifted_pyramid, shifted_ndsia = first = rates(1)
    assert first == rates(2)
    assert min(pyramid[0], shifted_ndsia[0]) > 97
    assert shifted_pyramid[:2] == [0, 0]
    assert shifted_pyramid[2] > 0
    assert "Where each method fails" in (tmp_path / "report.html").read_text()
