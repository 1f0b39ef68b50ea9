"""Matching stars about a known attitude, at the expected noise or at more.

When centroids are worse than expected, the stars that stay in their gates are not a fair sample, and their fit is
falsely precise. So a match that leaves much of the frame out is tried again with wider gates.
"""

from collections.abc import Sequence

from flightsw.solving.noise import LEVEL_STEP
from flightsw_ext.attitude.estimate import Estimate
from flightsw_ext.match.verifier import Verifier
from flightsw_ext.methods.follow import Follow
from flightsw_ext.methods.method import VERDICTS

UNMATCHED, VERIFIED, _, _ = VERDICTS
NOISE_FACTORS = (1.0, LEVEL_STEP, LEVEL_STEP**2)
_MORE = 0.2  # of a match's stars: wider gates that add fewer may have caught only false spots and blends
_WIDE_RAD = 1e-3  # a few pixels: in wider gates a few stars can take each other's places


class Gating:
    def __init__(self, verifier: Verifier) -> None:
        self.followers = [Follow(verifier) for _ in NOISE_FACTORS]  # to be configured with those factors
        self._verifier = verifier

    def follow(self, estimate: Estimate, allowances_rad: Sequence[float]) -> int:
        """The allowances for the estimate's own error are tried in turn. Returns the verdict."""
        return self._best(self.followers, estimate, allowances_rad, 0)

    def widen(self) -> None:
        """For a match that has just been verified: replace it if more noise explains clearly more of the frame."""
        verifier = self._verifier
        verifier.keep()
        self._best(self.followers[1:], verifier.estimate(), (_WIDE_RAD / 3,), verifier.stars)

    def _best(
        self, followers: list[Follow], estimate: Estimate, allowances_rad: Sequence[float], kept_stars: int
    ) -> int:
        verifier, best = self._verifier, UNMATCHED
        for follower in followers:
            verdict = self._gate(follower, estimate, allowances_rad)
            if verdict != VERIFIED:
                best = max(best, verdict)
            elif not kept_stars or verifier.stars >= kept_stars + max(2, _MORE * kept_stars):
                if not verifier.partial:
                    return VERIFIED
                kept_stars = verifier.stars
                verifier.keep()
        if not kept_stars:
            return best
        verifier.restore()
        return VERIFIED

    def _gate(self, follower: Follow, estimate: Estimate, allowances_rad: Sequence[float]) -> int:
        for allowance_rad in allowances_rad:
            follower.expect(estimate, allowance_rad)
            if (verdict := follower.run()) == UNMATCHED:
                continue
            is_partial_match = verdict == VERIFIED and self._verifier.partial
            if is_partial_match and max(allowance_rad, *estimate.covariance.sigmas()[:2]) > _WIDE_RAD:
                break
            return verdict
        return UNMATCHED
