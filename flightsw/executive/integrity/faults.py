"""The table of faults, and the one sequential test that weighs a hypothesis about any of them.

A hypothesis begins at its row's prior odds. Each frame adds the logarithm of how much likelier the frame is with the
fault than without it. The hypothesis is dropped when its odds fall to one in ten thousand, and is confirmed when they
reach ten thousand to one: Wald's test. While it is open, its effect widens the covariance and the protection level.
"""

import math
from typing import NamedTuple

from flightsw.optics.rotation import NO_TURN, Triple
from flightsw_ext.attitude.estimate import Covariance, isotropic

# A fault begins in fewer than one frame in a hundred, so this leaves under one wrong decision in a million frames.
DECISIVE = math.log(1e4)
RARE = math.log(1e-6)  # the log odds of a fault that begins in a given frame with nothing to announce it
STRONGEST_FRAME = 2 * DECISIVE / 2.9  # of evidence, so that it takes three frames to carry a test from end to end
_LIFETIME = 600  # frames: a minute at 10 Hz
_NO_SPREAD = isotropic(0.0)


class Fault(NamedTuple):
    name: str
    prior_log_odds: float
    signature: str
    effect: str
    response: str
    lifetime: int = _LIFETIME  # frames, after which a hypothesis that nothing has settled is dropped


SHIFTED_AXIS = Fault(
    "shifted axis",
    0.0,  # a jump is as likely to be this as a knock of the whole craft
    "The attitude steps and the rate does not. The star pattern bends as a shift of that size would bend it. "
    "A change of the focal length at the same moment, or a step back to the camera file's axis, is strong evidence.",
    "The step.",
    "The calibration takes up the shift.",
)
BENT_PATTERN = Fault(
    "bent pattern",
    RARE,
    "With no step to be seen, the pattern bends as a shift of the axis would bend it, and by more than this lens's "
    "roughness could. The prior is far higher just after the optics have changed by more than heat explains.",
    "The shift that fits best, with its uncertainty.",
    "The calibration takes up the shift.",
)
RETURNED_AXIS = Fault(
    "returned axis",
    math.log(1e-2),  # most shifts are for good
    "After a gap in tracking, the pattern fits the camera file's axis as well as it fits the recalibrated one.",
    "The difference between the two axes.",
    "The calibration goes back to the file's axis.",
)
LATE_FRAMES = Fault(
    "late frames",
    0.0,  # as likely as a knock that happens to lie along the motion
    "The attitude steps back along the motion, and the gyro does not. At a change of rate, the gyro seems early.",
    "The rate times the lag.",
    "It stays open until the attitude steps forward again.",
)
TURNED_PICTURE = Fault(
    "turned picture",
    DECISIVE,  # no craft turns so
    "The picture turns by a quarter or half turn about the boresight, faster than `max_rate_deg_s`, and the gyro "
    "does not.",
    "That turn.",
    "The fixes are not used until the picture turns back.",
)
FALSE_MATCH = Fault(
    "false match",
    0.0,
    "A fix on two or three stars lies outside the innovation gate.",
    "The jump.",
    "That frame is not valid.",
    lifetime=1,
)
FROZEN_PICTURE = Fault(
    "frozen picture",
    -DECISIVE,
    "A frame repeats an earlier one exactly.",
    "The turn since then, at the last known rate.",
    "If the gyro or another head has turned since, the fixes are not used until a new frame comes.",
    lifetime=0,
)
FAULTY_GYRO = Fault(
    "faulty gyro",
    -DECISIVE,
    "The gyro mispredicts the stars frame after frame. Or it reads just what a reversed, swapped or stuck one would, "
    "or one in degrees. Or its samples are on another clock.",
    "Coasting allows for a manoeuvre, as it does with no gyro.",
    "The gyro is rejected, and is taken back when it has agreed with the stars for two seconds.",
    lifetime=0,
)
MOVED_HEAD = Fault(
    "moved head",
    0.0,  # as likely as a manoeuvre that began between the two heads' frames
    "Two heads disagree. The one whose own frames leave no room for a step of that size is cleared, as is one that a "
    "third head or the gyro agrees with. Or one head's attitude steps while no other head can be compared with it.",
    "The difference or the step, for each head that has not been cleared.",
    "The other head is left out. If the difference stays the same for ten seconds, its mounting is learnt afresh.",
)
SWAPPED_HEADS = Fault(
    "swapped heads",
    DECISIVE,  # a knock would hardly end just there
    "A head's fix jumps to where another head looks.",
    "The jump.",
    "That head is left out until it agrees with another again.",
)
# Every row above is collected here, so a row such as FALSE_MATCH need not be named anywhere else.
FAULTS = tuple(row for row in list(globals().values()) if isinstance(row, Fault))


class Hypothesis:
    """The hypothesis that one fault is present. If it is, the attitude is out by `turn`, with covariance `spread`."""

    def __init__(self, fault: Fault, turn: Triple = NO_TURN, spread: Covariance = _NO_SPREAD) -> None:
        self.fault, self.turn, self.spread = fault, turn, spread
        self.log_odds = fault.prior_log_odds
        self.age = 0  # in frames

    @property
    def is_open(self) -> bool:
        return self.log_odds > -DECISIVE and not 0 < self.fault.lifetime <= self.age

    @property
    def is_confirmed(self) -> bool:
        return self.log_odds >= DECISIVE

    def add(self, evidence: float) -> None:
        """Add one independent frame's log likelihood ratio.

        The odds stay between the two thresholds, so that a change shows quickly.
        """
        evidence = min(max(evidence, -STRONGEST_FRAME), STRONGEST_FRAME)
        self.log_odds = min(max(self.log_odds + evidence, -DECISIVE), DECISIVE)

    def weigh(self, evidence: float) -> None:
        """Set the odds from the log likelihood ratio of all frames so far. This is for frames that share errors."""
        self.log_odds = self.fault.prior_log_odds + evidence


def misfit_cost(chi2: float, freedom: float, dimensions: int = 2) -> float:
    """Minus the log likelihood of a chi-square, by Student's law, when its variances are known with that freedom."""
    return (freedom + dimensions) / 2 * math.log1p(chi2 / freedom)
