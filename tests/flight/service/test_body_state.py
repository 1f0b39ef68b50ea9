"""What a controller is told about the body's axes, gyro samples in bulk, and the budget for what the host sends."""

import msgspec
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import CAMERA, ORION, scene

from flightsw import InputError
from flightsw.links.body_messages import BodyState, GyroClock, GyroSamples
from flightsw.links.camera_messages import SpotList
from flightsw.links.framing import Deframer, Packet
from flightsw.links.host_messages import TO_HOST, GyroSample
from flightsw.links.message import Ack, Encoder, MalformedMessage, parse
from flightsw.links.signing import sign
from flightsw.optics.camera import changed
from flightsw.service.session.link_budget import CommandMeter, gyro_load, require_fit
from flightsw.service.session.linked_tracker import LinkedTracker
from flightsw.service.session.session import Input, Session, discard
from flightsw.service.session.settings import RunSettings

MOUNTING = Rotation.from_rotvec((0.4, -0.9, 0.3))
RATE, BIAS = np.radians([0.1, -0.2, 0.3]), np.radians([0.02, 0.01, -0.03])


def test_a_tilted_camera_reports_about_the_bodys_axes_from_samples_in_bulk():
    sent, encoder, rng, settings = [], Encoder(), np.random.default_rng(0), RunSettings(body_state_hz=10)
    tracker = LinkedTracker(changed(CAMERA, mounting_quaternion=tuple(MOUNTING.as_quat())))
    session = Session(tracker, settings, discard, sent.append, 3_000_000)
    for time_s in (np.arange(1, 100) / 10).tolist():
        samples = [(time_s - 0.01 * back, *(RATE + BIAS)) for back in range(9, -1, -1)]
        session.handle(Input.HOST, time_s, encoder.encode(GyroSamples.of(GyroClock.CAMERA, samples)))
        spots = scene(ORION * MOUNTING.inv() * Rotation.from_rotvec(RATE * time_s) * MOUNTING, rng)[0]
        (report,) = session.handle(Input.CAMERA, time_s, encoder.encode(SpotList.of(round(1e6 * time_s), spots)))
        session.downlink.send_waiting(time_s, {0: True})
    gyro, matrix = report.gyro_calibration, MOUNTING.as_matrix()
    assert report.body_rate_rad_s == pytest.approx(RATE, abs=1e-4)
    assert (np.eye(3) + gyro.matrix) @ (RATE + BIAS - gyro.bias_rad_s) == pytest.approx(RATE, abs=5e-5)
    about_camera = np.array(report.covariance_rad2)[[[0, 1, 2], [1, 3, 4], [2, 4, 5]]]
    assert report.body_covariance_rad2 == pytest.approx(
        (matrix @ about_camera @ matrix.T)[np.triu_indices(3)], abs=1e-16
    )
    corners = np.array(np.meshgrid(*[(-1, 1)] * 3)).reshape(3, -1).T * report.protection_arcsec
    assert report.body_protection_arcsec == pytest.approx(abs(MOUNTING.apply(corners)).max(axis=0))
    messages = [parse(packet, TO_HOST) for packet in Deframer().feed(b"".join(sent))]
    state = [message for message in messages if isinstance(message, BodyState)][-1]
    assert msgspec.structs.astuple(state) == pytest.approx(msgspec.structs.astuple(BodyState.of(report)), rel=1e-6)
    assert (state.rate_z, state.bias_x) == pytest.approx((RATE[2], gyro.bias_rad_s[0]), abs=1e-4)
    assert [message.refused for message in messages if isinstance(message, Ack)] == [False] * 99


def test_the_budget_counts_signed_gyro_samples_as_they_are_on_the_wire():
    single, bulk = RunSettings(gyro_hz=200), RunSettings(gyro_hz=200, gyro_samples_a_packet=20)
    commands = (GyroSample(1.1, 0.1, 0.1, 0.1), GyroSamples.of(GyroClock.HOST, [(1.1, 0.1, 0.1, 0.1)] * 20))
    one, twenty = (len(Encoder().encode(sign(b"k" * 16, 5, 5, command))) for command in commands)
    assert (gyro_load(single), gyro_load(bulk)) == pytest.approx((200 * one, 10 * twenty), rel=0.01)
    require_fit(bulk, RunSettings(), 115_200)
    with pytest.raises(InputError, match="gyro_samples_a_packet"):
        require_fit(single, RunSettings(), 115_200)


def test_a_link_that_commands_fill_is_reported_once():
    meter, packet = CommandMeter(115_200), Packet(GyroSample.APID, 0, bytes(32))
    shares = [meter.take(packet, True, count / 140) for count in range(1400)]
    assert [share for share in shares if share] == [pytest.approx(140 * 79 / 11_520, rel=0.01)]


@pytest.mark.parametrize("reading", [(0, np.nan, 0, 0), (0, 0, 0, 1e9), (1e6, 0, 0, 0)])
def test_a_packet_with_one_impossible_reading_is_refused_whole(reading):
    with pytest.raises(MalformedMessage, match="under 100"):
        GyroSamples.of(GyroClock.CAMERA, [(0, 0, 0, 0), reading]).samples()
