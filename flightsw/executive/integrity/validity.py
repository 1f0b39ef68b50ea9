"""The one place that decides whether a frame is valid."""

import math

from flightsw.executive.reasons import Reason
from flightsw.executive.settings import Settings


class Validity:
    def __init__(self, settings: Settings) -> None:
        self._rate_rad_s, self._sigma_rad = math.radians(settings.max_rate_deg_s), math.radians(settings.max_sigma_deg)
        self._protection_rad = math.radians(settings.max_protection_deg)

    def reason_against(
        self, refusal: Reason | None, rate_rad_s: float, sigma_rad: float, protection_rad: float, is_disputed: bool
    ) -> Reason | None:
        """The first condition that a frame fails, or None if it is valid.

        `refusal` is why it has no fix, or the response of a fault to its fix. The sizes are of the worst axis.
        """
        if refusal:
            return refusal
        if not rate_rad_s <= self._rate_rad_s:
            return Reason.TOO_FAST
        if not (sigma_rad <= self._sigma_rad and min(protection_rad, math.pi) <= self._protection_rad):
            return Reason.HEADS_DISAGREE if is_disputed else Reason.TOO_UNCERTAIN
        return None
