"""What the sensors could have seen of a fault, worked out from the plan and the truth alone."""

import math

import numpy as np

from flightsw.optics.rotation import ARCSEC, Doubles
from hil.faults.motion import Motion
from hil.faults.plan import OPTICS_FAULTS, UPSET_GYRO, Fault, Kind, Plan

STEADY_FRAMES = 15  # of tracking before a jump, for it to stand out
CALM_FRAMES = 4  # after a jump, in which a manoeuvre would disguise it
ENOUGH_STARS = 8  # for a frame to be solved from nothing
_CALM_RAD_S2 = math.radians(0.05)
_MISLEADING = UPSET_GYRO | OPTICS_FAULTS | {Kind.KNOCK, Kind.REBOOT}
_STANDS_OUT = 8  # times the size of an ordinary disturbance


def turn_between(start: Doubles, end: Doubles) -> Doubles:
    """The rotation vector between two attitude matrices."""
    step = start.T @ end
    sines = np.array([step[2, 1] - step[1, 2], step[0, 2] - step[2, 0], step[1, 0] - step[0, 1]]) / 2
    sine, cosine = math.hypot(*sines), (step.trace() - 1) / 2
    if cosine < -0.99:  # near half a turn the sines lose the axis
        axis = (step + step.T)[np.argmax(step.diagonal())] - 2 * cosine * np.eye(3)[np.argmax(step.diagonal())]
        half_turn: Doubles = axis * math.copysign(math.atan2(sine, cosine) / math.hypot(*axis), axis @ sines)
        return half_turn
    turn: Doubles = sines * (math.atan2(sine, cosine) / sine if sine else 1.0)
    return turn


class Witness:
    """One head as a witness of jumps. `stars` is filled in as the flight goes on: how many each frame truly shows."""

    def __init__(self, plan: Plan, motion: Motion) -> None:
        self.plan, self.motion = plan, motion
        self.stars = np.zeros(plan.frames, int)

    @property
    def star_error_rad(self) -> float:
        """One sigma of one star's place, from the noise and the rough lens together."""
        plan = self.plan
        return math.hypot(plan.noise_px, plan.ripple_px, plan.colour_px) / plan.camera.focal_length_px

    def across_rad(self, turn: Doubles) -> float:
        """How far a turn about the camera's axes moves a typical star. A roll moves it less than a tilt does."""
        camera = self.plan.camera
        return math.hypot(turn[0], turn[1], turn[2] * camera.height / 3 / camera.focal_length_px)

    def least_jump_rad(self, frame: int) -> float:
        """The smallest jump that stands out from the noise, the flexure, the stamps' jitter and an unseen manoeuvre."""
        plan = self.plan
        if plan.gyro:
            walk_rad = math.radians(plan.gyro.angle_walk_deg_rt_h / 60) * math.sqrt(plan.period_s)
            disturbance_rad = walk_rad + math.radians(0.01) * plan.period_s
        else:
            disturbance_rad = math.radians(0.5) * plan.period_s**2
        if plan.flexure:  # what a steady rate leaves of it from one frame to the next
            swing = min(2 * math.pi * plan.flexure.hz * plan.period_s, 2) ** 2
            disturbance_rad += math.hypot(*plan.flexure.amplitude_rad) * swing
        disturbance_rad += math.hypot(*self.rate_at(frame)) * plan.jitter_s
        return 30 * ARCSEC + 5 * self.star_error_rad + _STANDS_OUT * disturbance_rad

    def rate_at(self, frame: int) -> Doubles:
        rate: Doubles = self.motion.craft.rigid_rates(self.motion.times_s[[min(frame, self.plan.frames - 1)]])[0]
        return rate

    def lag_turn(self, fault: Fault, frame: int) -> Doubles:
        """The turn from a frame's true attitude to the one that it shows when it is that late."""
        frames = np.array([min(frame, self.plan.frames - 1)])
        return turn_between(self.motion.exposed(frames)[0][0], self.motion.exposed(frames, fault.size)[0][0])

    def is_undisturbed(self, since: int, until: int, but: Fault | None = None) -> bool:
        """Whether the plan has no fault, other than that one, in any frame from `since` to `until`."""
        others = (other for other in self.plan.faults if other is not but)
        return since >= 0 and not any(other.first <= until and other.stop > since for other in others)

    def was_tracking(self, frame: int, but: Fault | None = None) -> bool:
        """Whether the frames before this one were sound, had stars enough, and came in calm flight."""
        since = frame - STEADY_FRAMES
        if not self.is_undisturbed(since, frame - 1, but) or self.stars[since:frame].min() < ENOUGH_STARS:
            return False
        rates = [self.rate_at(one) for one in range(since, frame + CALM_FRAMES)]
        return bool(np.ptp(rates, axis=0).max() < _CALM_RAD_S2 * self.plan.period_s * STEADY_FRAMES)

    def sees_start_of(self, fault: Fault, until: int) -> bool:
        """Whether the fault began in steady tracking, and no other has confused the tracker by frame `until`."""
        gyro_was_upset = any(
            other.kind in UPSET_GYRO and other.first <= until for other in self.plan.faults if other is not fault
        )
        return (
            self.was_tracking(fault.first)
            and self.is_undisturbed(fault.first, until, but=fault)
            and not (self.plan.gyro and gyro_was_upset)
        )

    def unmeasured_jitter_rad(self, frame: int) -> float:
        """The most that a stamp's jitter turns the attitude by, while too few frames have come to measure it."""
        if (self.stars[:frame] >= 2).sum() >= STEADY_FRAMES:
            return 0.0
        return math.hypot(*self.motion.exposed(np.array([frame]))[1][0]) * self.plan.jitter_s * 3**0.5

    def may_mislead_coasting(self, frame: int) -> bool:
        """Whether something other than a lack of stars has gone wrong since the last run of sound frames with stars."""
        since = frame
        while since > 0 and not (
            self.is_undisturbed(since - STEADY_FRAMES, since) and self.stars[since] >= ENOUGH_STARS
        ):
            since -= 1
        return any(
            fault.kind in _MISLEADING and since <= fault.stop and fault.first <= frame for fault in self.plan.faults
        )

    def may_send_stale_frame(self, frame: int) -> bool:
        """A camera that freezes as it changes between a list and windows sends that picture in a form that is new."""
        return self.plan.content == "windows" and any(
            fault.kind in (Kind.FROZEN, Kind.LOOPING)
            and fault.first <= frame <= fault.first + 3
            and not (self.was_tracking(fault.first) and self.is_undisturbed(fault.first, frame, but=fault))
            for fault in self.plan.faults
        )
