"""Faults that the tracker must survive, each written out with its time and size, and a slice of the campaign."""

import numpy as np
import pytest
from plans import GYRO, MEMS, SPIN, TURN, flight, heads
from support import ARCSEC, cli

from hil.faults.flight import fly, fly_cluster
from hil.faults.heads import knock
from hil.faults.judge import Hidden
from hil.faults.plan import NARROW_CAMERA, SIZES, WIDE_CAMERA, Fault, Flexure, Kind, Slew, log_between

THRUSTER = Slew(6.02, 1.0, 1.0, (1.5, -1.0, 0.5))
ROLLING = {"line_time_s": 3e-5}


def assert_sound(result, least_valid):
    assert [miss for miss in result.misses if not miss.hidden] == []
    assert not result.sound_gyro_rejected
    assert result.valid > least_valid * result.frames


@pytest.mark.parametrize("kind", Kind)
def test_each_fault_alone_gives_no_wrong_frame_with_a_gyro(kind):
    stop = 61 if kind in (Kind.REBOOT, Kind.CLOCK_STEP) else 75
    fault = Fault(kind, 60, stop, log_between(*SIZES[kind], 0.6) if kind in SIZES else 0)
    result = fly(flight(fault, frames=150, rate_deg_s=TURN, gyro=GYRO))
    assert [miss for miss in result.misses if miss.hidden is not Hidden.COASTING] == []
    assert result.valid > 100


HARD_FLIGHTS = {
    "a shift of the axis makes the windows miss": flight(
        Fault(Kind.AXIS_SHIFT, 73, 103, 0.008), camera=NARROW_CAMERA, content="windows"
    ),
    "the stars that stay in their gates hide a shift": flight(
        Fault(Kind.AXIS_SHIFT, 60, 105, 0.007), camera=WIDE_CAMERA, period_s=0.2, **ROLLING
    ),
    "an unknown rate under a rolling shutter hides a shift": flight(
        Fault(Kind.AXIS_SHIFT, 60, 100, 0.005), camera=WIDE_CAMERA, noise_px=0.05, period_s=1.0, **ROLLING
    ),
    "the picture is cropped just as a recalibration ends": flight(
        Fault(Kind.THERMAL_SHOCK, 30, 90, 0.004),
        Fault(Kind.SCALE_CHANGE, 85, 200, 0.0014),
        Fault(Kind.CROPPED_UNSAID, 99, 106, 0.18),
        Fault(Kind.CLUTTER, 101, 145, 36),
        camera=NARROW_CAMERA,
        noise_px=0.2,
        period_s=0.2,
    ),
    "a crop comes two frames after a shock": flight(
        Fault(Kind.THERMAL_SHOCK, 60, 74, 0.003), Fault(Kind.CROPPED_UNSAID, 62, 72, 0.2), rate_deg_s=(0, 0, 0)
    ),
    "one cluster fits the old camera after a shock": flight(
        Fault(Kind.CLUSTER, 40, 112, 8),
        Fault(Kind.CLOCK_STEP, 100, 101, 6e6),
        Fault(Kind.THERMAL_SHOCK, 100, 123, 0.003),
        rate_deg_s=(2, 3, 1),
        period_s=1.0,
        **ROLLING,
    ),
    "the picture moves back part-way through a recalibration": flight(
        Fault(Kind.CROPPED_UNSAID, 60, 70, 0.25), camera=NARROW_CAMERA, rate_deg_s=(0, 0, 0)
    ),
    "a far axis comes with a changed scale": flight(
        Fault(Kind.SCALE_CHANGE, 40, 200, 0.003),
        Fault(Kind.CROPPED_UNSAID, 52, 61, 0.11),
        camera=NARROW_CAMERA,
        rate_deg_s=TURN,
        **ROLLING,
    ),
    "a cluster in a cropped picture moves together": flight(
        Fault(Kind.CROPPED_UNSAID, 60, 62, 0.103),
        Fault(Kind.CLUTTER, 61, 121, 14),
        camera=WIDE_CAMERA,
        noise_px=0.35,
        period_s=1.0,
    ),
    "a few stars of a cropped picture fit in a tumble": flight(
        Fault(Kind.CROPPED_UNSAID, 40, 48, 0.16),
        camera=WIDE_CAMERA,
        noise_px=0.35,
        period_s=1.0,
        rate_deg_s=(2, -2, 2),
        **ROLLING,
    ),
    "the axis shifts while a rolling shutter is silent": flight(
        Fault(Kind.SILENT, 54, 75), Fault(Kind.AXIS_SHIFT, 65, 200, 0.005), camera=WIDE_CAMERA, noise_px=0.05, **ROLLING
    ),
    "a lag begins in a fast spin": flight(
        Fault(Kind.LATE, 60, 76, 0.2), camera=NARROW_CAMERA, noise_px=0.2, period_s=0.2, rate_deg_s=SPIN, gyro=GYRO
    ),
    "at one frame a second a crop passes for a manoeuvre": flight(
        Fault(Kind.CROPPED_UNSAID, 60, 68, 0.155), camera=NARROW_CAMERA, period_s=1.0
    ),
    "a frozen camera goes round buffers that it last sent as windows": flight(
        Fault(Kind.FROZEN, 32, 111), Fault(Kind.LOOPING, 65, 85), content="windows", **ROLLING
    ),
    "noise, a crop and a shock follow each other": flight(
        Fault(Kind.NOISY, 21, 72, 3.5),
        Fault(Kind.CROPPED_UNSAID, 75, 86, 0.26),
        Fault(Kind.THERMAL_SHOCK, 138, 161, 0.004),
        noise_px=0.05,
        rate_deg_s=(0, 0, 0),
        **ROLLING,
    ),
    "a long spell of centred lists": flight(
        Fault(Kind.CENTRED, 20, 130), camera=NARROW_CAMERA, noise_px=0.2, rate_deg_s=TURN, frames=300
    ),
    "a crop ends during a recalibration": flight(
        Fault(Kind.CROPPED_UNSAID, 33, 39, 0.19),
        Fault(Kind.THERMAL_SHOCK, 34, 71, 0.018),
        camera=NARROW_CAMERA,
        noise_px=0.05,
        **ROLLING,
    ),
    "the axis shifts in the frame after a knock": flight(
        Fault(Kind.KNOCK, 59, 60, 0.05), Fault(Kind.AXIS_SHIFT, 60, 200, 0.014), noise_px=0.2
    ),
    "the first stamp after the date is a wild one": flight(
        Fault(Kind.STAMP_GLITCH, 0, 1, 1e7), camera=WIDE_CAMERA, gyro=GYRO, has_date=True
    ),
    "each gyro sample is stamped with its frame, to within rounding": flight(
        Fault(Kind.REBOOT, 20, 21), Fault(Kind.AXIS_SHIFT, 90, 190, 0.0036), period_s=0.2, gyro=GYRO
    ),
    "a large shift is not undone by what was learnt before it": flight(
        Fault(Kind.AXIS_SHIFT, 150, 200, 0.047), camera=NARROW_CAMERA, noise_px=0.35, period_s=1.0, gyro=GYRO, seed=2
    ),
    "a crop that only NDSIA solves, in a slow camera's spin": flight(
        Fault(Kind.CROPPED_UNSAID, 60, 66, 0.22), noise_px=0.07, period_s=1.0, rate_deg_s=SPIN, seed=7, **ROLLING
    ),
    "the picture turns upside down, and is cropped for a frame": flight(
        Fault(Kind.UPSIDE_DOWN, 60, 90), Fault(Kind.CROPPED_UNSAID, 60, 61, 0.12)
    ),
}


@pytest.mark.parametrize("name", HARD_FLIGHTS)
def test_hard_flights_give_no_wrong_frame(name):
    assert_sound(fly(HARD_FLIGHTS[name]), 0.5)


HARD_CLUSTERS = {
    "a noisy gyro at a steady rate": heads((), (), rate_deg_s=TURN, gyro=MEMS),
    "a manoeuvre begins between two heads' frames": heads((), (), slews=(THRUSTER,)),
    "the first head returns to its file's axis": heads((Fault(Kind.THERMAL_SHOCK, 40, 100, 0.02),), ()),
    "a noisy witness cannot take a head back": heads(
        (Fault(Kind.NOISY, 70, 160, 5),), (), upsets=(knock(1, 60, 200, (4e-4, 3e-4, 0)),), noises_px=(0.35, 0.1)
    ),
    "the mounting drifts while the first head is silent": heads(
        (Fault(Kind.SILENT, 60, 180),), (), drift_arcsec_s=0.3, period_s=1.0
    ),
    "a head's clock steps by less than a frame": heads((), (Fault(Kind.CLOCK_STEP, 60, 61, 0.08),), rate_deg_s=TURN),
    "a manoeuvre passes for a late clock": heads((), (), slews=(Slew(20.3, 3, 5, (3, 1, -2)),), period_s=1.0),
    "a loose fix is the only witness of a knock": heads(
        (Fault(Kind.FEW_STARS, 50, 90, 3),), (), upsets=(knock(1, 60, 200, (3e-4, -2e-4, 3e-4)),)
    ),
    "a small step of a clock passes for a new mounting": heads(
        (), (Fault(Kind.CLOCK_STEP, 30, 31, 0.015),), slews=(Slew(-5, 4, 16, (2, 1, -1)),), frames=250
    ),
    "a head's clock steps in a turn, and then it is knocked": heads(
        (),
        (Fault(Kind.CLOCK_STEP, 40, 41, 0.3),),
        upsets=(knock(1, 60, 300, (2e-3, 0, 1e-3)),),
        slews=(Slew(-5, 4, 22, (1.5, 1, -0.5)),),
        frames=300,
    ),
    "a reset while a picture is upside down": heads(
        (Fault(Kind.RESET, 80, 81),), (Fault(Kind.UPSIDE_DOWN, 60, 120),), gyro=GYRO
    ),
    "a rejected gyro vouches for a head that has restarted": heads(
        (Fault(Kind.GYRO_NEGATED, 30, 120),),
        (Fault(Kind.REBOOT, 70, 71), Fault(Kind.LATE, 72, 110, 0.1)),
        (),
        rate_deg_s=TURN,
        gyro=GYRO,
    ),
    "a mounting drifts across the rate while it is loose along it": heads(
        (Fault(Kind.BLINDED, 80, 160),), (), (), rate_deg_s=(1, 1.3, -1), drift_arcsec_s=0.3, period_s=0.2
    ),
    "three heads on a panel that rings": heads((), (), (), flexure=Flexure(1.3, (60 * ARCSEC, 0, 80 * ARCSEC))),
    "the only witness is too uncertain to be valid": heads(
        (Fault(Kind.CLUSTER, 50, 200, 4),), (), upsets=(knock(1, 60, 200, (3e-3, 0, 2e-3)),), noises_px=(0.35, 0.1)
    ),
}


@pytest.mark.parametrize("name", HARD_CLUSTERS)
def test_hard_flights_with_several_heads_give_no_wrong_frame(name):
    assert_sound(fly_cluster(HARD_CLUSTERS[name]), 0.25 if "witness" in name else 0.5)


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("change_deg_s", [0.02, 0.3])
def test_small_changes_of_a_fast_spin_do_not_tell_a_late_clock_from_a_turned_mounting(count, change_deg_s):
    reports, slew = [], Slew(5, 2, 3, (change_deg_s, 0, -change_deg_s))
    cluster = heads(*[()] * count, rate_deg_s=SPIN, slews=(slew,), drift_arcsec_s=0.2)
    result = fly_cluster(cluster, lambda _frame, _faults, report, _miss: reports.append(report))
    assert result.misses == []
    assert np.mean([report.valid for report in reports if report.head == 0]) > 0.8


@pytest.mark.process
def test_a_slice_of_the_campaign_and_the_replay_of_one_flight():
    done = cli("faults", "--frames", 30_000, "--jobs", 1, module="hil")
    assert done.returncode == 0, done.stdout
    assert " 0 flights wrong;" in done.stdout
    assert float(done.stdout.split("%")[0].split()[-1]) > 85
    replays = [cli("faults", "--flight", 1_000_003, module="hil").stdout for _ in range(2)]
    assert replays[0] == replays[1]
    assert replays[0].count("TRACK") > 100
