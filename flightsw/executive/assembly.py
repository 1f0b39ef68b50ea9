"""Several heads on one body: what they share, and what each head's channel asks of the others."""

import math
from collections.abc import Sequence

import msgspec

from flightsw.executive.estimation.alignment import Alignment
from flightsw.executive.estimation.estimator import Innovation
from flightsw.executive.estimation.fusion import Fusion
from flightsw.executive.events import Event
from flightsw.executive.integrity.cross_check import CrossCheck
from flightsw.executive.records import Prediction
from flightsw.executive.settings import Settings
from flightsw.optics import rotation
from flightsw.optics.rotation import Quaternion, Triple
from flightsw_ext.attitude.estimate import Covariance, Estimate, rotated

# The other heads' prediction replaces a head's own only if its sigma is this many times smaller.
_HINT_GAIN = 3


class Proxy(msgspec.Struct, frozen=True, gc=False):
    """One head's attitude and rate, as estimated from the other heads."""

    estimate: Estimate
    rate_rad_s: Triple
    rate_sigma_rad_s: float
    protection_rad: float  # of the other head's own attitude, on its worst axis


class Assembly:
    def __init__(self, file_mountings: Sequence[Quaternion], settings: Settings) -> None:
        self.events: list[Event] = []  # for the next report, of whichever head
        self.alignment = Alignment(file_mountings, settings)
        self.fusion = Fusion(self.alignment)
        self.check = CrossCheck(self.fusion, settings, self.events.append)

    def configure(self, settings: Settings) -> None:
        self.check.settings = settings
        self.alignment.configure(settings)

    def forget_mounting(self, head: int) -> None:
        """Restart the head's mounting from its camera file, and drop every fault hypothesis against the head."""
        self.alignment.forget(head)
        self.check.readmit(head)

    def use_file_mounting(self, head: int, mounting: Quaternion) -> None:
        """Take the mounting from a new camera file. If head 0's changes, the body frame does, and all heads realign."""
        alignment = self.alignment
        self.forget_view(head)
        if (mounting := rotation.normalised(mounting)) != alignment.file_mountings[head]:
            alignment.file_mountings[head] = mounting
            for number in [head] if head else range(alignment.heads):
                self.forget_mounting(number)

    def forget_view(self, head: int) -> None:
        self.fusion.views.pop(head, None)

    def follow_axis(self, head: int, turn: Triple, old_error: Covariance) -> None:
        """Allow for a move of the head's optical axis, which turns its fixes.

        The alignment may have absorbed the old axis's error, so its covariance is widened by `old_error`.
        """
        mounting = self.alignment.mounting(head)
        self.forget_view(head)
        self.check.note_innovation(head, Innovation(turn, old_error, 0.0))
        self.check.unwitnessed[head].undo(turn)
        for moved in [head] if head else range(1, self.alignment.heads):
            self.alignment.loosen(moved, old_error.rotated(mounting), 0.0)

    def proxy_for(self, head: int, time_s: float) -> Proxy | None:
        """Estimate the head's attitude and rate from the other heads that see stars now, if there are any."""
        if not (witnesses := self.check.witnesses(head, time_s)):
            return None
        best, *others = sorted(witnesses, key=lambda view: view.protection_rad)
        others = [view for view in others if self.check.agrees(best.head, view.head)]
        estimate = self.fusion.fused(self.fusion.as_seen_by(head, time_s, best), head, time_s, others)
        rate, rate_sigma = self.fusion.body_rate(best)
        rate_sigma = math.hypot(rate_sigma, math.radians(self.check.settings.manoeuvre_deg_s2) * best.period_s)
        return Proxy(
            estimate, rotated(rotation.inverse(self.alignment.mounting(head)), rate), rate_sigma, best.protection_rad
        )

    def better_prediction(self, head: int, time_s: float, own: Prediction) -> Prediction | None:
        """Return the other heads' prediction for this head, if it is much tighter than the head's own."""
        is_tracking = own.knows_rate and own.since_fix_s < 1.5 * own.period_s
        if is_tracking or head in self.check.left_out or not (proxy := self.proxy_for(head, time_s)):
            return None
        own_sigma_rad = (
            math.hypot(own.estimate.covariance.largest_sigma(), own.unseen_turn_rad) if own.estimate else math.inf
        )
        if _HINT_GAIN * proxy.estimate.covariance.largest_sigma() > own_sigma_rad:
            return None
        if proxy.rate_sigma_rad_s < own.rate_sigma_rad_s:
            own = msgspec.structs.replace(own, rate_rad_s=proxy.rate_rad_s, rate_sigma_rad_s=proxy.rate_sigma_rad_s)
        return msgspec.structs.replace(own, estimate=proxy.estimate, unseen_turn_rad=0.0)
