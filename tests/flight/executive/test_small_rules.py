"""Rules of the executive whose loss no whole flight would show."""

import numpy as np
from scipy.spatial.transform import Rotation
from support import CAMERA, ORION, scene

from flightsw import Tracker
from flightsw.executive.estimation.estimator import Innovation
from flightsw.executive.estimation.timing import StampTiming
from flightsw.executive.head.defect_survey import DefectSurvey
from flightsw.executive.integrity.jumps import Jump
from flightsw.imaging.frame import Frame
from flightsw.optics.camera import changed
from flightsw.service.session.linked_tracker import LinkedTracker
from flightsw_ext.attitude.estimate import isotropic


def test_a_pixel_is_surveyed_at_most_twice_a_second_however_fast_the_sky_moves():
    survey, learnt_s = DefectSurvey(CAMERA), None
    for time_s in (np.arange(200) / 100).tolist():
        if survey.note_frame(time_s, (0.5, 0.0, 0.0)):
            survey.survey_spots(CAMERA, np.array([[300.0, 400.0, 3.0]]))
        learnt_s = learnt_s or (survey.map.count and time_s)
    assert 1.5 <= learnt_s < 1.6, "a defect takes three surveys"


def test_going_back_to_the_camera_files_axis_is_not_taken_for_a_jump():
    rng, moved = np.random.default_rng(0), changed(CAMERA, axis_px=(512.5, 511.5))
    tracker, reports = LinkedTracker(moved, file_camera=CAMERA), []
    for frame in range(1, 25):
        if frame == 20:
            tracker.restore_file_camera()
        reports.append(tracker.step_frame(Frame(100_000 * frame, scene(ORION, rng)[0]), False))
    assert all(report.valid for report in reports)
    assert [str(event) for report in reports[19:] for event in report.events if event.kind == "filter"] == []
    assert np.abs([report.rate_rad_s[:2] for report in reports[19:]]).max() < 1e-4


def test_a_thruster_that_the_gyro_saw_is_not_suspected_of_being_a_shift_of_the_axis():
    def angle_rad(time_s):
        """A swing, from which the gyro's delay is learnt; then rest; then a sudden 2 degrees a second."""
        return 0.02 * (1 - np.cos(np.pi * min(time_s, 10))) + np.radians(2) * max(time_s - 14, 0)

    rng, tracker = np.random.default_rng(0), Tracker(CAMERA)
    for tick in range(1, 14_101):
        time_s = tick / 1000
        tracker.gyro(time_s, ((angle_rad(time_s + 5e-4) - angle_rad(time_s - 5e-4)) / 1e-3, 0, 0))
        if tick % 100 == 0:
            report = tracker.step(time_s, scene(ORION * Rotation.from_rotvec((angle_rad(time_s), 0, 0)), rng)[0])
    assert report.valid
    assert [str(event) for event in report.events if event.kind == "filter"] == []
    assert report.protection_arcsec[0] < 100, "the stars alone showed a step of 720 arcseconds"


def test_the_line_through_jittered_stamps_does_not_settle_on_a_fraction_of_the_period():
    for seed in range(100):
        timing = StampTiming()
        for stamp_s in np.arange(1, 80) / 10 + np.random.default_rng(seed).normal(0, 0.01, 79):
            timing.take_stamp(stamp_s)
        assert abs(timing.period_s - 0.1) < 0.002
        assert 0.006 < timing.jitter_s < 0.02


def test_a_step_back_that_leaves_a_third_of_the_shift_does_not_close_it():
    arcsec = np.radians(1 / 3600)
    seen = Innovation((745 * arcsec, 146 * arcsec, 0), isotropic((20 * arcsec) ** 2), 1400)
    jump = Jump(seen, False, None, 0, (0, 0, 0), (0, 0, 0))
    assert jump.is_nothing((60 * arcsec, 0, 0))
    assert not jump.is_nothing((228 * arcsec, 0, 0))


def test_the_evidence_for_a_recalibrated_axis_does_not_outlast_a_jump():
    rng, moved = np.random.default_rng(0), changed(CAMERA, axis_px=(521.5, 511.5))
    tracker, sigmas_px = LinkedTracker(moved, file_camera=CAMERA), []
    for frame in range(1, 204):
        attitude = ORION * Rotation.from_rotvec((0.002 * frame, 0.004 * (frame > 200), 0))
        tracker.step_frame(Frame(100_000 * frame, scene(attitude, rng, axis=(10, 0))[0]), False)
        sigmas_px.append(tracker._head.calibration._learner.axis.covariance_px2[0] ** 0.5)
    assert sigmas_px[-1] > 2 * sigmas_px[199]


def test_one_frame_alone_cannot_clear_a_step_of_being_a_shifted_axis():
    rng, tracker, knocked = np.random.default_rng(0), Tracker(CAMERA), ORION * Rotation.from_rotvec([0.02, 0, 0])
    reports = [tracker.step(frame / 10, scene(ORION if frame < 30 else knocked, rng)[0]) for frame in range(35)]
    assert reports[30].protection_arcsec[0] > 4125 and not reports[30].valid
    assert reports[34].protection_arcsec[0] < 30 and reports[34].valid
