"""Rules of the executive whose loss no whole flight would show."""

import numpy as np
from scipy.spatial.transform import Rotation
from support import CAMERA, ORION, scene

from flightsw import Tracker
from flightsw.executive.head.defect_survey import DefectSurvey
from flightsw.imaging.frame import Frame
from flightsw.optics.camera import changed
from flightsw.service.session.linked_tracker import LinkedTracker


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
    assert report.protection_arcsec[0] < 100, "the stars alone showed a step of 720 arcseconds"
