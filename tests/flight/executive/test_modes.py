"""Every transition in the table, reached through what the tracker is fed."""

import numpy as np
import pytest
from support import CAMERA, FOCAL, ORION, pointing, random_spots, scene

from flightsw import Mode, Tracker
from flightsw.executive.modes import TRANSITIONS, Cause


class Craft:
    def __init__(self):
        self.tracker, self.rng, self.time_s, self.seen = Tracker(CAMERA), np.random.default_rng(0), 0, set()

    def feed(self, count, make):
        for _ in range(count):
            self.time_s += 0.1
            events = self.tracker.step(self.time_s, make()).events
            self.seen |= {(event.old_mode, event.cause, event.new_mode) for event in events}

    def stars(self, count=1, zoom=1.0, attitude=ORION):
        self.feed(count, lambda: scene(attitude, self.rng, focal=FOCAL * zoom)[0])

    def specks(self, count, spots=0):
        self.feed(count, lambda: random_spots(self.rng, spots))


WAYS_IN = {
    Mode.LOST: lambda craft: None,
    Mode.TRACK: lambda craft: craft.stars(5),
    Mode.RECOVER: lambda craft: (craft.stars(5), craft.specks(1)),
    Mode.UNCALIBRATED: lambda craft: craft.stars(1, 1.02),
    Mode.RECALIBRATE: lambda craft: craft.stars(3, 1.02),
    Mode.STANDBY: lambda craft: craft.tracker.standby(),
    Mode.SAFE: lambda craft: craft.tracker._channels[0]._head.go(Cause.FAULT),
}
TRIGGERS = {
    Cause.VERIFIED: lambda craft: craft.stars(),
    Cause.TOO_FEW_MATCHES: lambda craft: craft.specks(1),
    Cause.TASTE_KEEPS_FAILING: lambda craft: craft.stars(6, 1.01),
    Cause.KOSIK_FAILED: lambda craft: craft.stars(attitude=pointing(250, -30)),
    Cause.PRIOR_TOO_WIDE: lambda craft: craft.specks(50),
    Cause.NO_FIT: lambda craft: craft.specks(3, 15),
    Cause.OPTICS_SHIFTED: lambda craft: craft.stars(2, 1.02),
    Cause.ACCEPTED: lambda craft: craft.stars(10, 1.02),
    Cause.REJECTED: lambda craft: craft.specks(20),
    Cause.HINT: lambda craft: craft.tracker.hint(ORION.as_quat()),
    Cause.RESET: lambda craft: craft.tracker.reset(),
    Cause.STANDBY: lambda craft: craft.tracker.standby(),
    Cause.NO_FRAMES: lambda craft: craft.feed(1, lambda: random_spots(craft.rng, 20) - 512),
    Cause.FAULT: WAYS_IN[Mode.SAFE],
}


@pytest.mark.parametrize(("mode", "cause"), TRANSITIONS)
def test_transition(mode, cause):
    craft = Craft()
    WAYS_IN[mode](craft)
    assert craft.tracker.mode is mode
    craft.seen.clear()
    TRIGGERS[cause](craft)
    craft.specks(1)  # carries the events of commands
    assert (mode, cause, TRANSITIONS[mode, cause]) in craft.seen


def test_a_calibration_that_does_not_fit_later_frames_is_not_adopted():
    craft = Craft()
    craft.stars(8, 1.02)
    craft.stars(5, 1.0)
    assert (Mode.RECALIBRATE, Cause.REJECTED, Mode.LOST) in craft.seen
    assert craft.tracker.camera is CAMERA
    craft.stars(2)
    assert craft.tracker.mode is Mode.TRACK


@pytest.mark.parametrize("mode", [Mode.STANDBY, Mode.SAFE])
def test_idle_modes_mark_nothing_valid(mode):
    craft = Craft()
    craft.stars(3)
    WAYS_IN[mode](craft)
    report = craft.tracker.step(1, scene(ORION, craft.rng)[0])
    assert (report.mode, report.valid) == (mode, False)
