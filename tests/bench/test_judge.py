"""The fault campaign's truth and its judge: that they are right, and that they can fail a tracker."""

import msgspec
import numpy as np
import pytest
from plans import GYRO, TURN, flight, heads
from scipy.spatial.transform import Rotation
from scipy.stats import chi2
from support import ARCSEC

from flightsw import Mode, Report
from hil.faults.campaign import upper_bound
from hil.faults.flight import fly, schedule_of
from hil.faults.heads import knock
from hil.faults.heads_judge import HeadsJudge
from hil.faults.judge import Hidden, Judge
from hil.faults.motion import Craft, Motion
from hil.faults.plan import SIZES, Fault, Flexure, Kind, Slew, draw_plan
from hil.faults.view import Scene, View
from hil.faults.witness import turn_between

SIGMA_RAD = 2 * ARCSEC


def confident_report(attitude, mounting, head=0):
    """What a tracker that believes every picture would say."""
    camera, covariance = Rotation.from_matrix(attitude), (SIGMA_RAD**2, 0, 0, SIGMA_RAD**2, 0, SIGMA_RAD**2)
    body = camera * Rotation.from_quat(mounting).inv()
    quaternions = tuple(camera.as_quat()), tuple(body.as_quat())
    fields = (0.0, Mode.TRACK, True, quaternions[0], (0, 0, 0), (2, 2, 2), covariance, 1.0, (0, 0), quaternions[1])
    return Report(*fields, None, "track", 9, 9, 0, (), head=head)


def scenes_of(plan, motion):
    view = View(plan, motion)
    return [Scene(view.batch(frame, frame + 1, active), 0) for frame, active in enumerate(schedule_of(plan))]


def verdicts_on_a_gullible_tracker(plan, dropped=()):
    motion = Motion(plan, Craft(plan))
    judge, verdicts = Judge(plan, motion, schedule_of(plan)), {}
    for frame, scene in enumerate(scenes_of(plan, motion)):
        judge.note_frame(frame, scene)
        pixels, directions = scene.stars()
        attitude = Rotation.align_vectors(directions, plan.camera.unproject(pixels))[0].as_matrix()
        report = confident_report(attitude, plan.camera.mounting_quaternion)
        if miss := judge.miss(frame, msgspec.structs.replace(report, valid=frame not in dropped)):
            verdicts[frame] = miss.hidden
    return verdicts


FALSE_PICTURES = {
    Hidden.LATE: Fault(Kind.LATE, 30, 35, 0.13),
    Hidden.UPSIDE_DOWN: Fault(Kind.UPSIDE_DOWN, 30, 35),
    Hidden.OPTICS: Fault(Kind.AXIS_SHIFT, 30, 35, 0.003),
}


@pytest.mark.parametrize("cause", FALSE_PICTURES)
def test_a_false_picture_is_counted_apart_only_when_the_plan_leaves_it_no_witness(cause):
    fault, frames = FALSE_PICTURES[cause], range(30, 35)
    seen = flight(fault, frames=40, rate_deg_s=TURN, gyro=GYRO)
    unseen = flight(fault, Fault(Kind.CLUTTER, 25, 28, 5), frames=40, rate_deg_s=TURN, gyro=GYRO)
    assert verdicts_on_a_gullible_tracker(seen) == dict.fromkeys(frames)
    assert verdicts_on_a_gullible_tracker(unseen) == dict.fromkeys(frames, cause)
    assert verdicts_on_a_gullible_tracker(seen, dropped={29}) == dict.fromkeys(frames), "dropping a frame is no excuse"


def test_a_shift_that_the_stars_show_is_never_counted_apart():
    plan = flight(Fault(Kind.AXIS_SHIFT, 0, 5, 0.05), frames=5)
    assert verdicts_on_a_gullible_tracker(plan) == dict.fromkeys(range(5))


@pytest.mark.parametrize(("kind", "cause"), [(Kind.LATE, Hidden.LATE), (Kind.UPSIDE_DOWN, Hidden.UPSIDE_DOWN)])
def test_with_no_gyro_these_are_counted_apart(kind, cause):
    result = fly(flight(Fault(kind, 60, 75, 0.1), frames=150, rate_deg_s=TURN))
    assert {miss.hidden for miss in result.misses if miss.is_wrong} == {cause}


def test_with_several_heads_an_excuse_ends_once_another_head_could_have_shown_the_fault():
    cluster = heads((Fault(Kind.BLINDED, 30, 50),), (), upsets=(knock(1, 40, 100, (0, 0.004, 0)),), frames=80)
    motions = cluster.motions(Craft(cluster.craft))
    judge, verdicts = HeadsJudge(cluster, motions), {}
    for head, plan in enumerate(cluster.heads):
        for frame, scene in enumerate(scenes_of(plan, motions[head])):
            judge.note_frame(head, frame, scene)
    aligned = Rotation.from_rotvec(cluster.errors[1]) * Rotation.from_quat(plan.camera.mounting_quaternion)
    for frame in range(80):
        if miss := judge.miss(frame, confident_report(motions[1].attitudes[frame], aligned.as_quat(), 1), {}):
            verdicts[frame] = miss.hidden
    assert verdicts == dict.fromkeys(range(40, 65), Hidden.UNWITNESSED) | dict.fromkeys(range(65, 80))


def test_the_true_attitude_follows_the_true_rate():
    plan = flight(rate_deg_s=TURN, slews=(Slew(1, 2, 1, (1, 2, 0)),), flexure=Flexure(2, (1e-4, 0, 3e-4)))
    craft, times_s = Craft(plan), np.arange(0.013, 8, 0.1)
    before, after = (Rotation.from_matrix(craft.attitudes(times_s + step_s)) for step_s in (-1e-4, 1e-4))
    assert (before.inv() * after).as_rotvec() / 2e-4 == pytest.approx(craft.rates(times_s), abs=1e-6)


def test_the_turn_between_two_attitudes_is_scipys_up_to_half_a_turn():
    rng = np.random.default_rng(0)
    for angle in (1e-6, 0.3, 3.0, 3.1, np.pi - 1e-7):
        start, turn = Rotation.random(rng=rng), angle * Rotation.random(rng=rng).apply([1, 0, 0])
        end = start * Rotation.from_rotvec(turn)
        assert turn_between(start.as_matrix(), end.as_matrix()) == pytest.approx(turn, abs=1e-7)


def test_every_size_is_drawn_from_its_whole_range():
    faults = [fault for seed in range(600) for fault in draw_plan(seed).faults]
    for kind, (low, high) in SIZES.items():
        sizes = [fault.size for fault in faults if fault.kind is kind]
        assert len(set(sizes)) == len(sizes) > 10
        assert low <= min(sizes) < np.sqrt(low) * np.sqrt(high) < max(sizes) <= high


@pytest.mark.parametrize("failures", [0, 1, 40])
def test_the_upper_bound_is_poissons(failures):
    assert upper_bound(failures, 1000) == pytest.approx(chi2.ppf(0.95, 2 * failures + 2) / 2000)
