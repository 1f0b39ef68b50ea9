"""The host's time, in simulated time, through links with uneven delays."""

import numpy as np
import pytest
from flights import DRIFT, drifting
from scipy.optimize import linprog
from support import CAMERA, scene

from flightsw.links import camera_messages as camera
from flightsw.links.framing import Deframer
from flightsw.links.host_messages import TO_HOST
from flightsw.links.message import Encoder, parse
from flightsw.links.operations_messages import HostGyroSample, TimeEcho, TimeSync
from flightsw.service.session.clock_fit import _WANDER, MOST_DRIFT, ClockFit, Interval
from flightsw.service.session.linked_tracker import LinkedTracker
from flightsw.service.session.session import Input, Session
from flightsw.service.session.settings import RunSettings


@pytest.mark.parametrize("seed", range(5))
def test_the_bounds_are_those_of_a_linear_programme(seed):
    rng, fit = np.random.default_rng(seed), ClockFit()
    times = np.sort(rng.uniform(0, 60, 12))
    low, high = (3 + 1e-4 * times + sign * rng.exponential(0.002, 12) for sign in (-1, 1))
    assert all(fit.add(time_s, Interval(*bounds)) for time_s, *bounds in zip(times, low, high, strict=True))
    steps = times - times[-1]
    rows, slack = np.c_[np.ones(12), steps], _WANDER * steps**2 / 2
    problem = {"A_ub": np.r_[rows, -rows], "b_ub": np.r_[high + slack, slack - low]}
    problem["bounds"] = [(None, None), (-MOST_DRIFT, MOST_DRIFT)]
    ends = [sign * linprog([sign, sign * 5], **problem).fun - sign * _WANDER * 12.5 for sign in (1, -1)]
    assert fit.offset_at(times[-1] + 5) == pytest.approx(ends, abs=1e-7)
    assert not fit.add(times[-1] + 1, Interval(3.2, 3.21))
    assert fit.offset_at(times[-1] + 1) == pytest.approx((3.2, 3.21))


def fly(tells_time, *, syncs_until_s=60, host_step_s=0.0, gyro=False, **settings):
    """The camera's clock is 100 ppm fast and restarts at 30 s. The host's is 40 ppm slow, and may step at 45 s."""
    rng, encoder, to_camera, to_host = np.random.default_rng(1), Encoder(), [], []
    settings = RunSettings(**settings)
    session = Session(LinkedTracker(CAMERA, settings=settings), settings, to_camera.append, to_host.append)
    rows, echo = [], (0.0, 0.0)

    def host_clock(time_s):
        return 1.8e9 + time_s * (1 - 4e-5) + host_step_s * (time_s > 45)

    def delay():
        return 0.0005 + rng.exponential(0.001)

    def send(kind, time_s, message):
        reports = session.handle(kind, time_s, encoder.encode(message))
        while to_camera:
            (packet,) = Deframer().feed(to_camera.pop())
            if isinstance(query := parse(packet, camera.TO_CAMERA), camera.ClockQuery):
                read_s = time_s + delay()
                reply = camera.ClockReply(query.asked_us, round(1e6 * (read_s - zero_s) * 1.0001))
                session.handle(Input.CAMERA, read_s + delay(), encoder.encode(reply))
        return reports

    for frame in range(600):
        now_s, zero_s = frame / 10, -500 if frame < 300 else 29.9
        if frame % 300 == 0:
            send(
                Input.CAMERA,
                now_s,
                camera.Hello(1, 1 + camera.TELLS_TIME * tells_time, 8, 1024, 1024, frame, 20_000, 0),
            )
        if (frame < 3 or frame % 20 == 0) and now_s < syncs_until_s:
            send(Input.HOST, now_s + delay(), TimeSync(host_clock(now_s), 1.0, *echo))
            heard = [parse(packet, TO_HOST) for packet in Deframer().feed(b"".join(to_host))]
            answer = [message for message in heard if isinstance(message, TimeEcho)][-1]
            echo = (answer.tracker_time_s, host_clock(answer.tracker_time_s + delay()))
        if gyro:
            send(Input.HOST, now_s + 0.012, HostGyroSample(host_clock(now_s - 0.001), *DRIFT))
        spots = camera.SpotList.of(round(1e6 * (now_s - zero_s) * 1.0001), scene(drifting(now_s), rng)[0])
        to_host.clear()
        (report,) = send(Input.CAMERA, now_s + 0.03 + delay(), spots)
        rows.append((report.host_time_s - host_clock(now_s), report.host_time_uncertainty_s, report))
    errors, uncertainties, reports = zip(*rows, strict=True)
    return abs(np.array(errors)), np.array(uncertainties), reports


SETTLED = np.r_[20:300, 320:600]


def test_offset_and_drift_are_followed_through_a_restart():
    errors, uncertainties, reports = fly(tells_time=True, gyro=True)
    assert (errors <= uncertainties).all()
    assert uncertainties[SETTLED].max() < 0.01 and errors[SETTLED].max() < 0.005
    assert reports[-1].gyro_bias_rad_s == pytest.approx((0, 0, 0), abs=2e-5)


def test_the_drift_that_was_learnt_carries_the_time_when_the_host_falls_silent():
    errors, uncertainties, _ = fly(tells_time=True, syncs_until_s=30)
    assert (errors <= uncertainties).all()
    assert uncertainties[-1] < 0.012  # a fifth of what an unknown drift would give


@pytest.mark.parametrize(("latency_s", "most_s"), [(0, 0.1), (0.0305, 0.008)])
def test_a_camera_that_cannot_tell_the_time_is_timed_by_its_frames(latency_s, most_s):
    errors, uncertainties, _ = fly(tells_time=False, camera_latency_s=latency_s)
    assert (errors <= uncertainties).all()
    assert np.median(uncertainties) < most_s


@pytest.mark.parametrize("step_s", [0.3, -1000])
def test_a_step_of_the_hosts_clock_is_told_and_followed(step_s):
    errors, uncertainties, reports = fly(tells_time=True, host_step_s=step_s)
    assert 35 in {event.number for report in reports for event in report.events}
    assert (errors <= uncertainties)[480:].all() and errors[-1] < 0.003
