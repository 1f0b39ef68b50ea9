"""A sensor's own buffers through a whole session: tracked in place, let go of, recorded and replayed."""

import gc
import weakref

import numpy as np

from flightsw import Tracker
from flightsw.imaging.dark import Dark
from flightsw.imaging.raw import parts_of
from flightsw.links import direct
from flightsw.optics import rotation
from flightsw.optics.camera_file import CameraKeys
from flightsw.service.session.linked_tracker import LinkedTracker
from flightsw.service.session.session import Input, Session, discard
from flightsw.service.session.settings import RunSettings
from flightsw.sources.source import Exposure
from hil.scenario import Motion, Scenario, Sensor
from hil.sky.raw_frames import raw_frame
from hil.sky.simulator import Simulator

KEYS = CameraKeys(width=800, height=600, fov_deg=22, epoch=2026)
SCENARIO = Scenario(
    camera=KEYS,
    sensor=Sensor(bits=16, converter_bits=12, bayer=True, psf_sigma_px=1.1),
    motion=Motion(rate_deg_s=(0.2, 0.2, 0)),
)


def test_raw_frames_are_as_accurate_as_grey_ones_and_none_is_held_on_to():
    sky = Simulator(SCENARIO)
    trackers, errors = [Tracker(sky.truth.nominal) for _ in range(2)], []
    gc.disable()
    try:
        for time_s in (np.arange(20) / 10).tolist():
            image = raw_frame(sky, time_s)
            reports = [trackers[0].step_image(time_s, image), trackers[1].step_image(time_s, np.asarray(image))]
            assert reports[0].valid
            errors.append([rotation.turn_between(sky.truth.attitude(time_s), r.quaternion) for r in reports])
            buffer = weakref.ref(parts_of(image)[0].base)
            del image
            assert buffer() is None
    finally:
        gc.enable()
    raw, grey = np.sqrt(np.square(errors)[:, :, :2].mean(axis=(0, 2))) / rotation.ARCSEC
    assert raw < min(grey, 2)


def test_a_recorded_raw_frame_gives_the_same_report_and_a_dark_frame_marks_its_defects():
    sky, settings = Simulator(SCENARIO), RunSettings(auto_exposure=True)
    live, replayed = (Session(LinkedTracker(sky.truth.nominal), settings, discard) for _ in range(2))
    live.tracker.dark = replayed.tracker.dark = Dark(800, 600, [3], [7])
    for time_s in (0.1, 0.2, 0.3):
        frame = direct.frame_of(Exposure(raw_frame(sky, time_s), time_s, 0.05, 1.1), 65520)
        reports = live.handle(Input.FRAME, time_s, frame)
        assert reports[0].valid
        assert reports == replayed.handle(Input.FRAME, time_s, direct.packed(frame))
    assert live.tracker.defects.defects().tolist() == [3 * 800 + 7]
