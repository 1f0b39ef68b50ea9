"""Automatic exposure through the camera link, against the simulator."""

from itertools import pairwise

import numpy as np
import pytest

from flightsw import Camera
from flightsw.imaging.frame import Frame
from flightsw.links.camera_messages import Content
from flightsw.optics.camera_file import CameraKeys
from flightsw.service.session.auto_exposure import AutoExposure, Limits, Seen
from flightsw.service.session.linked_tracker import LinkedTracker
from flightsw.service.session.session import Input, Session
from flightsw.service.session.settings import RunSettings
from hil.camera.head import Head
from hil.camera.sources import SimulatedSky
from hil.scenario import Body, Motion, Scenario, Sensor, Sky

KEYS = CameraKeys(width=640, height=640, fov_deg=20, magnitude_limit=5.5, centroid_sigma_px=0.1, epoch=2026)
GOOD_S = 0.003
BRIGHT_LENS = {"zero_magnitude_e_s": 4e6 * 0.05 / GOOD_S, "sky_e_s": 800 * 0.05 / GOOD_S}


def fly(content, frames, delay_frames=0, **scenario):
    """Whether each frame was valid, and the product of exposure and gain that it had."""
    sky, commands = SimulatedSky(Scenario(camera=KEYS, **scenario)), []
    settings = RunSettings(auto_exposure=True, baud=10**9)
    session = Session(LinkedTracker(Camera(**KEYS.camera_fields()), settings=settings), settings, commands.append, None)
    head, history = Head(sky, 1, content), []
    detector, on_their_way = sky.simulator.detector, [(sky.exposure_s, sky.gain)] * delay_frames
    session.handle(Input.TICK, 0)
    for time_s in (frame / 10 for frame in range(1, frames + 1)):
        while commands:
            session.handle(Input.CAMERA, time_s, b"".join(head.take(commands.pop(0))))
        on_their_way.append((sky.exposure_s, sky.gain))
        detector.exposure_s, detector.gain = on_their_way.pop(0)
        level = detector.exposure_s * detector.gain
        reports = session.handle(Input.CAMERA, time_s, b"".join(head.packets(sky.capture(time_s))))
        history.append((reports[-1].valid, level))
    return zip(*history, strict=True)


def changes(levels):
    return sum(one != other for one, other in pairwise(levels))


@pytest.mark.parametrize("content", [Content.FRAMES, Content.SPOTS])
@pytest.mark.parametrize("factor", [1 / 30, 30])
def test_tracks_within_20_frames_of_a_bad_start_and_then_rests(content, factor):
    valid, levels = fly(content, 50, sensor=Sensor(exposure_s=GOOD_S * factor, **BRIGHT_LENS))
    assert all(valid[19:])
    assert levels[-1] != levels[0] or factor > 1
    assert changes(levels[30:]) <= 1


@pytest.mark.parametrize("content", [Content.FRAMES, Content.SPOTS])
@pytest.mark.parametrize("factor", [1 / 30, 1 / 4, 30])
def test_settles_with_no_hunting_when_a_change_takes_eight_frames(content, factor):
    valid, levels = fly(content, 120, delay_frames=8, sensor=Sensor(exposure_s=GOOD_S * factor, **BRIGHT_LENS))
    assert all(valid[50:])
    steps = [other > one for one, other in pairwise(levels[50:]) if other != one]
    assert len(set(steps)) <= 1, "it turned back"
    assert changes(levels[90:]) == 0


def test_a_limit_that_the_camera_imposes_is_learnt_and_the_gain_makes_up_for_it():
    auto, dark = AutoExposure(0.01, 1.0), np.full((64, 64), 2, np.uint8)
    for _ in range(100):
        frame = Frame(0, image=dark, exposure_s=min(auto.exposure_s, 0.03), gain=min(auto.gain, 8))
        auto.take(frame, Seen(0, 0), Limits(1.0, 16.0), 255)
    assert (auto.exposure_s, auto.gain) == (0.03, 8)


def test_a_slew_shortens_the_exposure_and_keeps_the_stars():
    valid, levels = fly(
        Content.FRAMES, 80, sensor=Sensor(exposure_s=0.1), motion=Motion(slew_deg_s=(3, 2, 0), slew_period_s=8)
    )
    assert all(valid[2:])
    assert max(levels) < 3 * min(levels), "the gain makes up for the exposure"


def test_the_moon_crosses_the_field_with_no_hunting():
    sky = Sky(bodies=(Body(kind="moon", offset_deg=(13, 1)),))
    valid, levels = fly(Content.FRAMES, 100, sky=sky, motion=Motion(rate_deg_s=(0, 2.5, 0)))
    assert all(valid[2:])
    assert changes(levels) <= 5
