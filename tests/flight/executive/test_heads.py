"""Several heads through `Tracker`, on scenes made with SciPy."""

import numpy as np
import pytest
from flights import DRIFT, drifting, rms, slewing
from scipy.spatial.transform import Rotation
from support import CAMERA, error_arcsec, scene

from flightsw import InputError, Reason, Settings, Tracker
from flightsw.optics.camera import changed

MOUNTINGS = [
    Rotation.identity(),
    Rotation.from_euler("y", 90, degrees=True),
    Rotation.from_euler("x", 90, degrees=True),
]
NOTHING = np.empty((0, 3))


def turn(degrees, axis=(0.6, -0.5, 0.62)):
    return Rotation.from_rotvec(np.radians(degrees) * np.divide(axis, np.linalg.norm(axis)))


class Craft:
    """Its heads take turns, at 10 Hz each. Each of `true` is a head's real mounting."""

    def __init__(self, heads=2, error_deg=0.1, path=drifting, seed=0, has_gyro=False, **settings):
        cameras = [changed(CAMERA, mounting_quaternion=tuple(one.as_quat())) for one in MOUNTINGS[:heads]]
        self.tracker, self.rng = Tracker(cameras, settings=Settings(**settings)), np.random.default_rng(seed)
        self.true = [turn(error_deg * bool(head)) * MOUNTINGS[head] for head in range(heads)]
        self.path, self.has_gyro, self.frame = path, has_gyro, 0

    def fly(self, seconds, edit=lambda head, spots: spots, **conditions):
        """Each report, and its body attitude's error about its camera's axes. No valid one may be wrong."""
        rows, heads = [], len(self.true)
        for _ in range(round(10 * heads * seconds)):
            time_s, head, self.frame = self.frame / 10 / heads, self.frame % heads, self.frame + 1
            if self.has_gyro:
                self.tracker.gyro(time_s, DRIFT + self.rng.normal(0, 2e-5, 3))
            body = self.path(time_s)
            spots = scene(body * self.true[head], self.rng, false=1, **conditions.get(f"head{head}", {}))[0]
            report = self.tracker.step(time_s, edit(head, spots), head)
            error = MOUNTINGS[head].inv().apply(error_arcsec(body, report.body_quaternion or (0, 0, 0, 1)))
            assert report.head == head
            assert not report.valid or (abs(error) < np.clip(10 * np.array(report.sigma_arcsec), 30, 1800)).all(), (
                report
            )
            rows.append((report, error))
        return rows


def valid_share(rows, head=None):
    return np.mean([report.valid for report, _ in rows if head in (None, report.head)])


def said(rows):
    return [event.cause for report, _ in rows for event in report.events if event.kind == "heads"]


def body_errors(rows):
    return np.array([MOUNTINGS[report.head].apply(error) for report, error in rows if report.valid])


def blind(*heads):
    return lambda head, spots: NOTHING if head in heads else spots


def test_a_second_head_mends_the_roll_and_carries_on_alone():
    one, two = Craft(heads=1), Craft()
    one.fly(5), two.fly(60)
    alone, fused = one.fly(30), two.fly(30)
    assert max(map(rms, body_errors(fused).T)) < 0.6 * max(map(rms, body_errors(alone).T))
    in_sigmas = np.array([error / report.sigma_arcsec for report, error in fused])
    assert (abs(in_sigmas) < 3).mean() > 0.99 and rms(in_sigmas) > 0.3
    assert abs(error_arcsec(two.true[1], two.tracker.cameras[1].mounting_quaternion)).max() < 3
    blinded = two.fly(10, blind(0))
    assert (valid_share(blinded, 0), valid_share(blinded, 1), said(blinded)) == (0, 1, [])
    assert max(abs(error).max() for _, error in blinded) < 30  # the blind head's reports too
    assert valid_share(two.fly(1)) == 1


def test_a_list_of_one_camera_is_that_camera():
    trackers, rng = (Tracker(CAMERA), Tracker([CAMERA])), np.random.default_rng(0)
    for frame in range(20):
        spots = scene(drifting(frame / 10), rng)[0]
        assert trackers[0].step(frame / 10, spots) == trackers[1].step(frame / 10, spots, head=0)
    with pytest.raises(InputError, match="no head 1"):
        trackers[1].step(9, spots, head=1)
    with pytest.raises(InputError, match="1 to 4 cameras"):
        Tracker([CAMERA] * 5)


def test_a_head_is_not_valid_on_a_mounting_that_may_be_a_degree_out():
    craft = Craft(error_deg=1.0)
    assert {report.reason for report, _ in craft.fly(1, blind(0)) if report.head} == {Reason.TOO_UNCERTAIN}
    assert said(rows := craft.fly(1))[0].startswith("head 1 is aligned") and valid_share(rows) > 0.9
    assert valid_share(Craft(error_deg=0.01, alignment_sigma_deg=0.02).fly(1, blind(0)), 1) == 1


def test_the_alignment_follows_a_drift_through_slews():
    craft, rows = Craft(path=slewing), []
    for _ in range(200):
        craft.true[1] = turn(0.1 / 3600) * craft.true[1]  # half an arcsecond a second
        rows += craft.fly(0.2)
    assert valid_share(rows) > 0.99 and len(said(rows)) == 1
    assert abs(error_arcsec(craft.true[1], craft.tracker.cameras[1].mounting_quaternion)).max() < 8


def test_frames_may_come_a_little_out_of_order():
    craft = Craft()
    for frame in range(100):
        for head, time_s in ((1, frame / 10 + 0.07), (0, frame / 10)):
            report = craft.tracker.step(time_s, scene(drifting(time_s) * craft.true[head], craft.rng)[0], head)
            assert frame < 2 or (
                report.valid and abs(error_arcsec(drifting(time_s), report.body_quaternion)).max() < 40
            )


@pytest.mark.parametrize("stars", [2, 3])
def test_a_tracking_head_lets_a_lost_one_do_with_few_stars(stars):
    def few(head, spots):
        return spots[np.argsort(spots[:, 0])][[1, -2, len(spots) // 2][:stars]] if head else spots

    craft = Craft()
    craft.fly(2)
    craft.tracker.reset()
    assert valid_share(craft.fly(1, lambda head, spots: few(head, spots) if head else NOTHING)) == 0
    assert valid_share(craft.fly(3, few), 1) > 0.6


@pytest.mark.parametrize("culprit", [0, 1])
@pytest.mark.parametrize("degrees", [0.05, 2])
def test_a_knocked_head_is_named_left_out_and_aligned_afresh(culprit, degrees):
    craft = Craft()
    craft.fly(5)
    craft.true[culprit] = turn(degrees, (1, 1, 1)) * craft.true[culprit]
    rows = craft.fly(5)
    assert said(rows)[0].startswith(f"head {culprit} is left out: it was knocked")
    assert valid_share(rows, 1 - culprit) > 0.95 and valid_share(rows, culprit) < 0.05
    assert said(craft.fly(8))[-1] == f"head {culprit} is taken back, since it agrees"
    assert valid_share(craft.fly(2, blind(1 - culprit)), culprit) == 1


@pytest.mark.parametrize("is_undone", [False, True])
def test_a_knock_that_no_other_head_saw_is_in_the_protection_level_until_it_is_undone(is_undone):
    craft = Craft()
    craft.fly(5)
    craft.fly(1, blind(1))
    before, craft.true[0] = craft.true[0], turn(0.03) * craft.true[0]
    rows = craft.fly(3, blind(1))
    assert all((abs(error) < report.protection_arcsec).all() for report, error in rows if report.head == 0)
    if is_undone:
        craft.true[0] = before
        assert max(craft.fly(2, blind(1))[-2][0].protection_arcsec[:2]) < 30


def test_a_knock_of_the_whole_craft_that_one_head_missed_is_cleared_when_that_head_sees_stars():
    craft = Craft(path=lambda time_s: drifting(time_s) * turn(2 * (time_s > 6)))
    craft.fly(5)
    craft.fly(2, blind(1))
    assert valid_share(craft.fly(2, blind(1))) == 0
    craft.fly(2)
    assert valid_share(craft.fly(1)) == 1


def test_a_knock_of_the_whole_craft_blames_nobody():
    craft = Craft(path=lambda time_s: drifting(time_s) * turn(0.5 * (time_s > 3)))
    assert len(said(craft.fly(6))) == 1 and valid_share(craft.fly(1)) == 1


def test_a_head_whose_axis_shifts_is_left_out_until_it_is_right():
    craft = Craft()
    craft.fly(5)
    rows = craft.fly(20, head1={"axis": (6, -4)})
    assert said(rows)[0].startswith("head 1 is left out") and valid_share(rows, 0) > 0.99
    assert valid_share(rows[-20:], 1) == 1


def test_a_frozen_head_is_left_out_and_taken_back():
    craft, held = Craft(), []
    craft.fly(3)
    rows = craft.fly(3, lambda head, spots: spots if head else (held or held.append(spots) or held)[0])
    assert "head 0 is left out: it repeats its frames" in said(rows)[0] and valid_share(rows, 1) == 1
    assert said(craft.fly(3)) == ["head 0 is taken back, since it agrees"]


@pytest.mark.parametrize("heads", [2, 3])
def test_swapped_heads_are_named_and_taken_back(heads):
    craft = Craft(heads)
    craft.fly(3)
    craft.true[:2] = craft.true[1::-1]
    rows = craft.fly(3)
    assert said(rows) == [f"head {one} is left out: it seems to be swapped with head {1 - one}" for one in (0, 1)]
    assert valid_share(rows) == pytest.approx(1 / 3 if heads == 3 else 0, abs=0.03)
    craft.true[:2] = craft.true[1::-1]
    craft.fly(3)
    assert valid_share(craft.fly(1)) == 1


@pytest.mark.parametrize(("heads", "has_gyro"), [(2, False), (2, True), (3, False)])
def test_after_a_knock_in_the_dark_only_a_gyro_or_a_third_head_can_tell_who_is_right(heads, has_gyro):
    craft = Craft(heads, has_gyro=has_gyro)
    craft.fly(8)
    craft.fly(3, blind(0, 1, 2))
    craft.true[1] = turn(0.4) * craft.true[1]
    rows = craft.fly(0.1, blind(1)) + craft.fly(4)
    if has_gyro or heads == 3:
        assert said(rows)[-1].startswith("head 1 is left out") and valid_share(rows[-30:], 0) == 1
        return
    assert "heads 0 and 1 disagree by 14" in said(rows)[0]
    assert {report.reason for report, _ in rows[-60:] + craft.fly(1, blind(0))[1::2]} == {Reason.HEADS_DISAGREE}
    craft.tracker.realign(1)
    assert valid_share(craft.fly(1)) > 0.85


def test_four_heads_that_take_turns_are_all_aligned():
    filed = [Rotation.from_euler("y", angle, degrees=True) for angle in (0, 60, 120, 180)]
    true = [one * Rotation.from_rotvec([1e-3 * bool(head), 0, 0]) for head, one in enumerate(filed)]
    tracker = Tracker([changed(CAMERA, mounting_quaternion=tuple(one.as_quat().tolist())) for one in filed])
    rng = np.random.default_rng(0)
    for frame in range(120):
        time_s, head = frame / 40, frame % 4
        report = tracker.step(time_s, scene(drifting(time_s) * true[head], rng)[0], head)
        assert frame < 40 or report.valid
    assert max(abs(error_arcsec(true[head], tracker.cameras[head].mounting_quaternion)).max() for head in range(4)) < 20
