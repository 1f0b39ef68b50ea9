import numpy as np
import pytest
from support import ORION, error_arcsec, render, scene
from wired import IMAGE, RNG, Wired

from flightsw import InputError, Mode, find_stars
from flightsw.imaging.dark import Dark
from flightsw.links import host_messages as host
from flightsw.links.camera_messages import Content
from flightsw.links.frames import Assembler
from flightsw.links.framing import Deframer, Packet, frame
from flightsw.links.message import Ack
from flightsw.service.session.session import Input
from hil.camera.head import ALL_CONTENT, Head
from hil.camera.sources import Source


@pytest.mark.parametrize(
    ("baud", "abilities", "apid"),
    [
        (115_200, ALL_CONTENT, 0x11),
        (921_600, ALL_CONTENT, 0x12),
        (921_600, Content.SPOTS, 0x11),
        (200_000_000, ALL_CONTENT, 0x13),
        (921_600, Content.FRAMES | Content.WINDOWS, 0x12),
    ],
)
def test_the_tracker_picks_what_fits_the_link(baud, abilities, apid):
    wired = Wired(abilities, baud=baud)
    report = [wired.expose() for _ in range(3)][-1]
    assert Deframer().feed(wired.sent)[0].apid == apid
    assert 10 * len(wired.sent) * 10 < baud
    assert report.method == "track"
    assert abs(error_arcsec(ORION, report.quaternion)).max() < 30


def test_losing_the_stars_in_windows_brings_back_spot_lists():
    wired = Wired(baud=921_600)
    moved = np.rot90(IMAGE, 2)
    reports = [wired.expose(image) for image in (IMAGE, IMAGE, moved, moved, moved)]
    assert [report.method for report in reports[:3]] == ["pyramid", "track", None]
    assert reports[3].spots > 30 and reports[3].reason == "too fast"  # half a turn in a fifth of a second
    assert reports[4].method == "pyramid"


def test_stars_too_large_for_windows_cost_few_frames():
    defocused = render(scene(ORION, RNG, noise=0)[0], RNG, sigma=4, flux=9000)
    wired = Wired(baud=921_600)
    assert sum(wired.expose(defocused).valid for _ in range(40)) >= 38


@pytest.mark.parametrize("at_the_camera", [False, True])
def test_a_dark_frame_keeps_hot_pixels_beside_the_stars_from_taking_their_place(at_the_camera):
    hot = np.zeros_like(IMAGE)
    for x, y in find_stars(IMAGE)[:, :2].round().astype(int):
        hot[y + 4 : y + 6, x + 4 : x + 6] = 255
    wired, spoilt = Wired(baud=115_200 if at_the_camera else 921_600), np.maximum(IMAGE, hot)
    (wired.source if at_the_camera else wired.session.tracker).dark = Dark.of(hot)
    report = [wired.expose(image) for image in (IMAGE, IMAGE, spoilt)][-1]
    assert report.method == "track"
    assert report.stars >= report.spots - 3
    assert abs(error_arcsec(ORION, report.quaternion)).max() < 30


def test_a_backlog_is_dropped_oldest_first_and_counted():
    wired = Wired()
    reports = wired.session.handle(Input.CAMERA, 1, b"".join(wired.wire() for _ in range(10)))
    assert [report.time_s for report in reports] == [0.8, 0.9, 1.0]
    assert wired.session.health(1).dropped_frames == 7


def test_a_silent_camera_means_coasting_and_a_restarted_one_a_new_clock():
    wired = Wired()
    wired.expose(IMAGE, 500.0), wired.expose(IMAGE, 500.1)
    coasting = [report for now_s in np.arange(0.25, 2, 0.05) for report in wired.session.handle(Input.TICK, now_s)]
    assert len(coasting) >= 8
    assert (str(coasting[0].events[0]), coasting[-1].valid) == ("camera: silent", False)
    assert coasting[-1].sigma_arcsec[0] > coasting[0].sigma_arcsec[0]
    wired.head, wired.now_s = Head(Source(IMAGE), 2), 2
    wired.converse()
    assert wired.expose(IMAGE, 0.1).valid


def test_with_no_host_to_tell_a_camera_of_another_size_is_refused():
    with pytest.raises(InputError, match="the camera is 640 x 480"):
        Wired(image=IMAGE[:480, :640], has_host=False)


def test_a_cameras_refusal_is_reported():
    assert "no exposure or gain" in str(Wired(exposure_s=0.02).expose().events[0])


def test_telemetry_repeats_the_report():
    wired = Wired()
    report = wired.expose()
    notice, *_, attitude = wired.heard()
    assert (notice.old_mode, notice.new_mode, notice.data) == (1, 2, b"mode: verified")
    assert ((attitude.x, attitude.y, attitude.z, attitude.w), attitude.valid, attitude.zz) == (
        report.quaternion,
        True,
        report.covariance_rad2[5],
    )


def test_commands_take_effect():
    wired = Wired()
    assert wired.tell(host.Hint(*ORION.as_quat(), 2)) == [Ack(host.Hint.APID, 0, False)]
    wired.tell(host.GyroSample(0.05, 0, 0, 0))
    first = wired.expose()
    assert (first.method, first.gyro_bias_rad_s is None) == ("kosik", False)
    wired.tell(host.Standby())
    assert (wired.head.configuration.content, wired.session.tracker.mode) == (Content.NOTHING, Mode.STANDBY)
    wired.tell(host.TimeAndVelocity(0, 1.7e9, 0, 0, 0)), wired.tell(host.Reset())
    assert 5 < np.linalg.norm(np.subtract(*(error_arcsec(ORION, r.quaternion) for r in (first, wired.expose())))) < 25
    assert wired.tell(host.SetParameter(5, b"frame_rate_hz"))[0] == host.Parameter(5, b"frame_rate_hz")
    assert wired.head.configuration.period_us == 200_000
    wired.tell(host.SetParameter(0, b"use_filter"))
    assert wired.tell(host.GetParameter(b"use_filter"))[0].value == 0
    assert not wired.session.tracker.settings.use_filter


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        (host.Hint(0, 0, 0, 0, 1), b"unit length"),
        (host.GyroSample(0, np.nan, 0, 0), b"gyro sample"),
        (host.TimeAndVelocity(0, 1e300, 0, 0, 0), b"unix_time_s"),
        (host.GetParameter(b"efort"), b"did you mean 'effort'"),
        (host.SetParameter(-1, b"effort"), b"effort is -1"),
        (host.SetParameter(np.inf, b"effort"), b"finite"),
        (host.SetParameter(2.5, b"failing_frames"), b"expected int"),
        (frame(Packet(0x99, 0, b"x", True)), b"unknown APID"),
        (frame(Packet(host.Hint.APID, 0, b"x", True)), b"needs 40 bytes"),
    ],
)
def test_bad_commands_are_refused_with_a_reason(command, reason):
    (ack,) = Wired().tell(command)
    assert ack.refused
    assert reason in ack.data


def test_dumping_a_whole_frame():
    wired, assembler = Wired(), Assembler(1024, 1024)
    wired.tell(host.DumpFrame(True))
    assert wired.expose().valid
    (dumped,) = [got for message in wired.session.downlink.bulk["dump", 0] for got in assembler.take(message)]
    assert np.array_equal(dumped.image, IMAGE)
    assert wired.head.configuration.content == Content.SPOTS


def test_safe_lasts_until_the_tables_are_sound():
    wired = Wired()
    wired.session.handle(Input.TABLES_LOST, 0, b"flip")
    assert wired.tell(host.Reset())[0].refused
    assert wired.expose().mode is Mode.SAFE
    wired.session.handle(Input.TABLES_SOUND, 0, b"replaced")
    wired.converse()
    assert wired.expose().valid
