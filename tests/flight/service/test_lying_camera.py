"""A camera and a host whose packets are sound, but whose contents are not."""

import numpy as np
import pytest
from support import CAMERA, FOCAL, ORION, error_arcsec, render, scene
from wired import IMAGE, RNG, Wired

from flightsw import Mode, Reason
from flightsw.imaging.frame import Frame
from flightsw.links import host_messages as host
from flightsw.links.camera_messages import Chunk, Configure, Content
from flightsw.optics.camera import changed
from flightsw.service.session.linked_tracker import LinkedTracker
from flightsw.service.session.session import Input
from hil.camera.head import Head
from hil.camera.sources import Source

STARS = scene(ORION, RNG, noise=0)[0]
IMAGES = [render(STARS, RNG) for _ in range(9)]
BAUDS = {"spots": 115_200, "windows": 921_600, "frames": 200_000_000}


def notices(wired):
    return [message.data.decode() for message in wired.heard() if isinstance(message, host.Notice)]


def tick(wired, seconds):
    reports = []
    for _ in range(round(seconds * 20)):
        wired.now_s += 0.05
        reports += wired.session.handle(Input.TICK, wired.now_s)
        wired.converse()
    return reports


@pytest.mark.parametrize("buffers", [1, 3])
@pytest.mark.parametrize("content", BAUDS)
def test_a_frozen_camera_is_refused_until_its_frames_are_fresh(content, buffers):
    wired = Wired(baud=BAUDS[content], allow_repeated_frames=False)
    assert all(wired.expose(image).valid for image in IMAGES[:4])
    repeats = [wired.expose(image) for image in IMAGES[4 - buffers : 4] * (9 // buffers)]
    if content == "frames" or buffers == 1:
        assert {report.reason for report in repeats} == {Reason.FROZEN}
    assert not any(report.valid for report in repeats)
    assert repeats[-1].mode is Mode.RECOVER
    fresh = [wired.expose(image).valid for image in IMAGES[4:]]
    # The lists of a camera that sent windows could be its old buffers, until there have been four new ones.
    doubted = 4 - buffers if content == "windows" else 0
    assert fresh == [False] * doubted + [True] * (len(fresh) - doubted)
    assert fresh[-1]
    assert [text for text in notices(wired) if text.startswith("camera")] == [
        "camera: frozen: it repeats an earlier frame",
        "camera: its frames are fresh again",
    ]


def test_a_rig_that_loops_one_picture_has_a_setting():
    wired = Wired(allow_repeated_frames=False)
    assert [wired.expose().valid for _ in range(2)] == [True, False]
    wired.tell(host.SetParameter(1, b"allow_repeated_frames"))
    assert wired.expose().valid


def test_a_dark_sky_is_not_a_frozen_camera():
    wired = Wired(baud=BAUDS["frames"], allow_repeated_frames=False)
    assert {wired.expose(np.zeros_like(IMAGE)).reason for _ in range(3)} == {Reason.TOO_FEW_SPOTS}


@pytest.mark.parametrize("content", ["spots", "windows"])
@pytest.mark.parametrize("at_start", [False, True])
def test_no_frame_of_the_wrong_size_is_used_and_the_host_is_told_both(content, at_start):
    cropped = IMAGE[212:812, 112:912]
    wired = Wired(baud=BAUDS[content], image=cropped if at_start else IMAGE)

    def reboot(image, boot_id):
        wired.head = Head(Source(image), boot_id)
        wired.session.handle(Input.CAMERA, wired.now_s, wired.head.hello())
        wired.converse()

    if not at_start:
        assert wired.expose().valid
        reboot(cropped, 2)
    assert {wired.expose(cropped).reason for _ in range(25)} == {Reason.WRONG_GEOMETRY}
    assert "camera: the camera is 800 x 600 pixels, and its file 1024 x 1024" in notices(wired)
    reboot(IMAGE, 3)
    assert abs(error_arcsec(ORION, wired.expose().quaternion)).max() < 30
    assert wired.session.tracker.camera is CAMERA


def test_whole_frames_that_change_size_without_a_hello():
    wired = Wired(baud=BAUDS["frames"])
    assert wired.expose().valid
    for _ in range(10):
        assert wired.session.handle(Input.CAMERA, wired.now_s, wired.wire(IMAGE[::2, ::2])) == []
    assert {report.reason for report in tick(wired, 0.2)} == {Reason.WRONG_GEOMETRY}
    assert "camera: the camera is 512 x 512 pixels, and its file 1024 x 1024" in notices(wired)
    assert wired.expose().valid


@pytest.mark.parametrize("saved", [{"focal_length_px": 1.3 * FOCAL}, {"axis_px": (513.5, 511.5), "axis_sigma_px": 0.1}])
def test_a_recalibration_is_dropped_when_the_camera_file_fits_better(saved):
    tracker, rng = LinkedTracker(changed(CAMERA, **saved), file_camera=CAMERA), np.random.default_rng(0)
    reports = [tracker.step_frame(Frame(100_000 * n, scene(ORION, rng)[0]), False) for n in range(200)]
    assert tracker.camera is CAMERA
    assert "calibration: dropped, since the camera file fits better" in [str(e) for r in reports for e in r.events]
    assert abs(error_arcsec(ORION, reports[-1].quaternion)).max() < 15


def test_a_dead_camera_leaves_track():
    wired = Wired()
    wired.expose(), wired.expose()
    modes = [report.mode for report in tick(wired, 6)]
    assert list(dict.fromkeys(modes[1:])) == [Mode.RECOVER, Mode.LOST]


def test_time_does_not_go_back_after_a_stall():
    wired = Wired()
    reports, held = [wired.expose()], b""
    for _ in range(12):
        held += wired.wire()
        reports += wired.session.handle(Input.TICK, wired.now_s)
    for data in (held[: len(held) // 2], held[len(held) // 2 :]):
        reports += wired.session.handle(Input.CAMERA, wired.now_s, data)
    assert (np.diff([report.time_s for report in reports]) > 0).all()
    assert (reports[-1].valid, reports[-1].time_s) == (True, 1.3)


@pytest.mark.parametrize("is_told", [False, True])
def test_a_long_exposure_is_left_time_to_finish(is_told):
    wired, configured_s = Wired(), []
    wired.source.adjust = lambda *_: configured_s.append(wired.now_s)
    if is_told:
        wired.tell(host.SetParameter(2, b"exposure_s"))
        assert wired.head.configuration == Configure(Content.SPOTS, 88, 2_000_000, 2_000_000, 0)
    tick(wired, 9)
    assert np.diff([0, *configured_s, 9]).max() > 2.5


def test_a_dump_takes_only_what_telemetry_leaves_of_the_line():
    wired = Wired()
    wired.tell(host.DumpFrame(True))
    wired.expose()
    wired.telemetry.clear()
    backlog_s, sent = [0.0], 0
    for _ in range(50):
        wired.expose()
        for half in (0, 0.05):
            wired.session.downlink.send_waiting(wired.now_s + half, {0: True})
            size, sent = sum(map(len, wired.telemetry[sent:])), len(wired.telemetry)
            backlog_s.append(max(backlog_s[-1] - 0.05, 0) + size / 11_520)
    chunks = [message for message in wired.heard() if isinstance(message, Chunk)]
    assert max(backlog_s) < 0.15
    assert sum(len(chunk.data) for chunk in chunks) > 0.55 * 5 * 11_520
    assert b"".join(chunk.data for chunk in chunks) == IMAGE.tobytes()[: chunks[-1].offset + len(chunks[-1].data)]


@pytest.mark.parametrize(("before_s", "after_s"), [(100.0, 1.78e9), (1.78e9, 1.0), (2e7, 1.0)])
def test_the_date_survives_a_camera_that_restarts_its_clock(before_s, after_s):
    wired = Wired()
    uncorrected = error_arcsec(ORION, wired.expose(IMAGE, before_s).quaternion)
    wired.tell(host.TimeAndVelocity(before_s, 1_767_225_600, 0, 0, 0))
    corrected = error_arcsec(ORION, wired.expose(IMAGE, before_s + 0.1).quaternion)
    assert np.hypot(*(corrected - uncorrected)[:2]) > 4
    wired.head = Head(Source(IMAGE), 2)
    wired.session.handle(Input.CAMERA, wired.now_s, wired.head.hello())
    wired.converse()
    assert error_arcsec(ORION, wired.expose(IMAGE, after_s).quaternion)[:2] == pytest.approx(corrected[:2], abs=1)


@pytest.mark.parametrize("tie", [(1e14, 1.77e9), (1.77e15, 1.77e9), (1e8, 1.77e9), (-1e8, 1.77e9), (0, 100)])
def test_a_date_that_cannot_be_right_is_refused(tie):
    wired = Wired()
    wired.expose()
    (ack,) = wired.tell(host.TimeAndVelocity(*tie, 0, 0, 0))
    assert ack.refused
