"""A short slice of the fault campaign, and proof that it can fail."""

import dataclasses

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import chi2
from support import cli

from flightsw.executive.fusion.cross_check import CrossCheck
from flightsw.executive.fusion.pair import Pair
from flightsw.executive.repeats import RepeatDetector
from hil.faults.campaign import upper_bound
from hil.faults.flight import fly, fly_cluster
from hil.faults.heads import draw_cluster
from hil.faults.judge import Hidden
from hil.faults.motion import Motion
from hil.faults.plan import Fault, Kind, draw_plan

TURNING = next(
    plan
    for plan in (dataclasses.replace(draw_plan(seed), frames=150, faults=()) for seed in range(500))
    if plan.content == "spots"
    and plan.period_s == 0.1
    and 0.5 < np.degrees(np.linalg.norm(Motion(plan).rate_at(60))) < 3
)


def flight_with(kind, has_gyro):
    fault = Fault(kind, 60, 61 if kind in (Kind.REBOOT, Kind.CLOCK_STEP) else 75, 0.6, np.array([0.6, 0.0, 0.8]))
    return fly(dataclasses.replace(TURNING, has_gyro=has_gyro, faults=(fault,)))


@pytest.mark.parametrize("kind", Kind)
def test_each_fault_alone_gives_no_wrong_frame_with_a_gyro(kind):
    result = flight_with(kind, has_gyro=True)
    assert result.misses == []
    assert result.valid > 100


@pytest.mark.parametrize(("kind", "cause"), [(Kind.LATE, Hidden.LATE), (Kind.UPSIDE_DOWN, Hidden.UPSIDE_DOWN)])
def test_with_no_gyro_these_are_counted_apart(kind, cause):
    assert {miss.hidden for miss in flight_with(kind, has_gyro=False).misses} == {cause}


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(102000144, id="a shift of the axis makes the windows miss"),
        pytest.param(102000204, id="the stars that stay in their gates hide a shift"),
        pytest.param(102000528, id="an unknown rate under a rolling shutter hides a shift"),
        pytest.param(104000100, id="the picture is cropped just as a recalibration ends"),
        pytest.param(104000488, id="a rejected recalibration leaves the axis in doubt"),
        pytest.param(201000061, id="one cluster fits the old camera after a shock"),
        pytest.param(1000338, id="the picture moves back part-way through a recalibration"),
        pytest.param(1000430, id="the prior holds a far axis back in frame after frame"),
        pytest.param(2000536, id="a cluster in a cropped picture moves together"),
        pytest.param(5000444, id="a few stars of a cropped picture fit where the catalogue is thin"),
        pytest.param(23000052, id="the fitted rate soaks up a shift of the axis"),
        pytest.param(31000603, id="the jump with which a lag begins passes for an acceleration"),
        pytest.param(45000066, id="at one frame a second a crop passes for a manoeuvre"),
        pytest.param(100000340, id="a frozen camera goes round buffers that it last sent as windows"),
        pytest.param(55000115, id="noise learnt from a crop lasts while Kosik makes every fix"),
        pytest.param(200000126, id="a centred list has all of its stars in one quarter"),
        pytest.param(200000770, id="a crop ends during a recalibration"),
        pytest.param(200001322, id="the axis shifts in the frame after the filter restarts"),
        pytest.param(49000229, id="the first stamp after the date is a wild one"),
        pytest.param(49000437, id="rounding puts each gyro sample just after its frame"),
    ],
)
def test_hard_flights_give_no_wrong_frame(seed):
    result = fly(draw_plan(seed))
    assert [miss for miss in result.misses if not miss.hidden] == []
    assert result.valid > 100


def test_the_judge_catches_a_tracker_that_takes_repeated_frames(monkeypatch):
    monkeypatch.setattr(RepeatDetector, "spots", lambda *_: False)
    assert sum(miss.hidden is None for miss in flight_with(Kind.FROZEN, has_gyro=False).misses) >= 10


def test_the_true_attitude_follows_the_true_rate():
    motion = Motion(TURNING)
    path = Rotation.from_quat(motion.quaternions())
    assert path.as_matrix() == pytest.approx(motion.attitudes, abs=1e-9)
    rates = motion.rates[:: motion.samples_a_frame]
    assert (path[:-1].inv() * path[1:]).as_rotvec() / 0.1 == pytest.approx((rates[:-1] + rates[1:]) / 2, abs=1e-3)


@pytest.mark.parametrize("failures", [0, 1, 40])
def test_the_upper_bound_is_poissons(failures):
    assert upper_bound(failures, 1000) == pytest.approx(chi2.ppf(0.95, 2 * failures + 2) / 2000)


@pytest.mark.process
def test_a_slice_of_the_campaign_and_the_replay_of_one_flight():
    done = cli("faults", "--frames", 30_000, "--jobs", 1, module="hil")
    assert done.returncode == 0, done.stdout
    assert " 0 wrong" in done.stdout
    assert float(done.stdout.split("%")[0].split()[-1]) > 85
    replays = [cli("faults", "--flight", 1_000_003, module="hil").stdout for _ in range(2)]
    assert replays[0] == replays[1]
    assert replays[0].count("TRACK") > 100


@pytest.mark.parametrize(
    ("heads", "seed"),
    [
        pytest.param(2, 1000010, id="a gyro's noise passes for a change of rate"),
        pytest.param(2, 2000068, id="a manoeuvre begins between two heads' frames"),
        pytest.param(2, 2000079, id="the first head returns to its file's axis"),
        pytest.param(2, 2000116, id="a noisy witness cannot take a head back"),
        pytest.param(2, 2000234, id="the mounting drifts while the first head is silent"),
        pytest.param(2, 1000589, id="a clock's error makes the witness seem stale"),
        pytest.param(2, 1000106, id="a manoeuvre passes for a late clock"),
        pytest.param(2, 1000815, id="a loose fix is the only witness of a knock"),
        pytest.param(2, 46000022, id="a small step of a clock passes for a new mounting"),
        pytest.param(2, 46000216, id="a reset while a picture is upside down"),
        pytest.param(3, 23000027, id="a rejected gyro vouches for a head that has restarted"),
        pytest.param(3, 48000291, id="a mounting drifts across the rate while it is loose along it"),
        pytest.param(3, 3000001, id="three heads"),
    ],
)
def test_hard_flights_with_several_heads_give_no_wrong_frame(heads, seed):
    result = fly_cluster(draw_cluster(seed, heads))
    assert [miss for miss in result.misses if not miss.hidden] == []
    assert result.valid > result.frames / 2


def test_the_judge_catches_heads_that_do_not_check_each_other(monkeypatch):
    cluster = draw_cluster(2000144, 2)  # in which the second head is knocked, in plain view of the first
    monkeypatch.setattr(CrossCheck, "_judge", lambda *_: None)
    monkeypatch.setattr(Pair, "can_have_stepped", lambda *_: False)
    monkeypatch.setattr(Pair, "is_in_doubt", lambda *_: False)
    assert sum(miss.hidden is None for miss in fly_cluster(cluster).misses) >= 5


def test_a_witness_too_uncertain_to_be_valid_gives_no_head_a_new_mounting():
    result = fly_cluster(draw_cluster(22000073, 2))
    assert [miss for miss in result.misses if not miss.hidden] == []
    assert result.valid > 20, "the frames before the fault"


@pytest.mark.parametrize(("heads", "seed"), [(2, 1000185), (3, 23000015), (2, 1000336)])
def test_small_changes_of_a_fast_spin_do_not_tell_a_late_clock_from_a_turned_mounting(heads, seed):
    reports = []
    result = fly_cluster(draw_cluster(seed, heads), lambda _frame, _faults, report, _miss: reports.append(report))
    assert [miss for miss in result.misses if not miss.hidden] == []
    assert np.mean([report.valid for report in reports if report.head == 0]) > 0.8
