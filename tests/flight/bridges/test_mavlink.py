"""`flightsw bridge mavlink`, between a real tracker and an autopilot that pymavlink plays."""

import math
import socket
import time

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import AltAz, EarthLocation, SkyCoord
from astropy.time import Time
from astropy.utils import iers
from autopilot import PLACE, Autopilot
from bridged import BridgeProcess, wait_for
from operated import Operated
from scipy.spatial.transform import Rotation
from support import ORION, free_port

from flightsw.client.bridges.odometry import odometry_fields
from flightsw.links.host_messages import Attitude
from flightsw.links.site_messages import LocalAttitude

RATE_RAD_S = np.radians([0.1, 0.05, 0.3])
NEAR_BORESIGHT = Rotation.from_rotvec([(0.05, 0, 0), (-0.05, 0, 0), (0, 0.05, 0), (0, -0.05, 0)]).apply((0, 0, 1))


def turning(time_s):
    return ORION * Rotation.from_rotvec(RATE_RAD_S * time_s)


def error_deg(odometry, autopilot, camera):
    """The camera draws each star at its catalogue place, so astropy says where those directions really appear."""
    unix_time_s = odometry.time_usec / 1e6
    x, y, z = turning(unix_time_s - autopilot.utc_offset_s - camera.began_s).apply(NEAR_BORESIGHT).T
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("iers_degraded_accuracy", "ignore"):
        date = Time(unix_time_s, format="unix")
        date.delta_ut1_utc = 0
        place = EarthLocation.from_geodetic(PLACE[1], PLACE[0], PLACE[2])
        stars = SkyCoord(np.arctan2(y, x) * units.rad, np.arcsin(z) * units.rad)
        north, east, up = stars.transform_to(AltAz(obstime=date, location=place)).cartesian.xyz.value
    truth = Rotation.align_vectors(np.column_stack([north, east, -up]), NEAR_BORESIGHT)[0]
    return math.degrees((truth.inv() * Rotation.from_quat(odometry.q, scalar_first=True)).magnitude())


@pytest.mark.process
@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
def test_an_autopilot_gets_its_attitude_through_blinding_noise_and_restarts(tmp_path, tables):
    port, udp_port, key = free_port(), free_port(socket.SOCK_DGRAM), tmp_path / "key"
    key.write_text("k" * 16)
    autopilot = Autopilot(f"udpout:127.0.0.1:{udp_port}", RATE_RAD_S)

    def fresh_odometry(count=10):
        since_us = 1e6 * (time.monotonic() + autopilot.utc_offset_s)
        wait_for(lambda: sum(message.time_usec > since_us for message in autopilot.of("ODOMETRY")) >= count)
        return autopilot.of("ODOMETRY")[-count:]

    with (
        Operated(tmp_path, key=key, host_url=f"listen://:{port}") as run,
        BridgeProcess(tmp_path, "mavlink", port, f"udpin:127.0.0.1:{udp_port}", "--key", key, "--gyro") as bridge,
    ):
        run.camera.path = turning
        errors_deg = [error_deg(message, autopilot, run.camera) for message in fresh_odometry(40)[20:]]
        print(f"the error is {np.median(errors_deg):.4f} degree in the median, and {max(errors_deg):.4f} at most")
        assert max(errors_deg) < 0.01
        assert all(math.isnan(message.x) and math.isnan(message.vx) for message in autopilot.of("ODOMETRY"))
        assert autopilot.of("HEARTBEAT") and bridge.says("give --for ardupilot")
        assert any(
            abs(message.tc1 / 1e9 - autopilot.utc_offset_s - time.monotonic()) < 5
            for message in autopilot.of("TIMESYNC")
        )
        wait_for(lambda: '"gyro_calibration":{' in (tmp_path / "out.jsonl").read_text())

        run.camera.edit, blind_s = lambda spots: spots[:0], time.monotonic() + autopilot.utc_offset_s
        with socket.socket(type=socket.SOCK_DGRAM) as noise:
            for seed in range(300):
                noise.sendto(b"\xfd" * (seed % 2) + np.random.default_rng(seed).bytes(seed), ("127.0.0.1", udp_port))
        time.sleep(1.5)
        run.camera.edit, clear_s = lambda spots: spots, time.monotonic() + autopilot.utc_offset_s
        fresh_odometry()
        assert not [one for one in autopilot.of("ODOMETRY") if blind_s + 0.1 < one.time_usec / 1e6 < clear_s - 0.2]

        run.camera.wants_reboot = True
        wait_for(lambda: any("restarted" in message.text for message in autopilot.of("STATUSTEXT")))
        for stop, start in ((autopilot.stop, autopilot.boot), (run.kill, run.launch)):
            stop()
            start()
            began_s = time.monotonic()
            fresh_odometry(1)
            print(f"attitude came again after {time.monotonic() - began_s:.1f} s")
            assert error_deg(fresh_odometry(20)[-1], autopilot, run.camera) < 0.01
    autopilot.stop()


def test_the_covariance_is_of_roll_pitch_and_yaw_and_a_named_autopilot_gets_a_position_that_says_nothing():
    body, mounting, local = (Rotation.random(random_state=seed) for seed in range(3))
    sigmas = np.array([1e-4, 2e-4, 9e-4])
    xx, yy, zz = sigmas**2
    attitude = Attitude(0, 2, True, 9, *(body * mounting).as_quat(), *body.as_quat(), 0, 0, 1, xx, 0, 0, yy, 0, zz, 1e3)
    fields = odometry_fields(attitude, LocalAttitude(0, 0, True, 1.8e9, 0, 0, *local.as_quat()), "ardupilot")
    errors = Rotation.from_rotvec(mounting.apply(np.random.default_rng(0).normal(0, sigmas, (40_000, 3))))
    scatter = np.cov((local * errors).as_euler("ZYX")[:, ::-1].T)
    assert fields["pose_covariance"][15:] == pytest.approx(scatter[np.triu_indices(3)], abs=0.03 * scatter.max())
    assert [fields[name] for name in ("rollspeed", "pitchspeed", "yawspeed")] == pytest.approx(
        mounting.apply((0, 0, 1))
    )
    assert (fields["x"], fields["pose_covariance"][0], fields["frame_id"]) == (0, 1e12, 20)
