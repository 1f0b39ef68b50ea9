"""The chance that centroids have suddenly become much worse than assumed.

Many stars show that at once, by failing TASTE. But two or three can agree by luck, as can the few of many that
happen to stay in their gates, and then their fix is several times further out than its sigma.
The two cases are weighed against each other from frame to frame.
"""

import math

from flightsw_ext.match.verifier import Verifier

_WORSE = 5  # times the assumed noise
_PRIOR_LOG_ODDS = math.log(0.3)  # far above how often it happens, since it is the rare case that sigma must cover
_MOST_LOG_ODDS = 5.0
# Noisier stars are less often in their gates, and those that are lie anywhere in them: one in three as dense.
_LOG_DENSITY_RATIO = math.log(3)
_USUAL_NEAR_MISSES = 0.03  # the share of stars that blends and defects put just outside their gates
_NOISY_NEAR_MISSES = 0.5


class NoiseDoubt:
    def __init__(self) -> None:
        self._log_odds = _PRIOR_LOG_ODDS

    def note_failure(self) -> None:
        """There were spots, but they did not fit the prediction."""
        self._log_odds = min(self._log_odds - 2 * _PRIOR_LOG_ODDS, _MOST_LOG_ODDS)

    def weigh(self, verifier: Verifier) -> float:
        """The log-odds of worse noise, with the frame just verified counted."""
        log_odds = self._log_odds + verifier.chi2 / 2 * (1 - 1 / _WORSE**2)
        log_odds -= (2 * verifier.stars - 3) * _LOG_DENSITY_RATIO
        misses, chance = verifier.near_misses(_WORSE)
        return log_odds + misses * math.log((_NOISY_NEAR_MISSES + chance) / (_USUAL_NEAR_MISSES + chance))

    def variance_factor(self, verifier: Verifier) -> float:
        """Take in a verified frame, and return the expected ratio of its true variance to the assumed."""
        log_odds = self.weigh(verifier)
        self._log_odds = min(max(log_odds, _PRIOR_LOG_ODDS), _MOST_LOG_ODDS)
        if log_odds < -10:
            return 1.0
        return 1 + (_WORSE**2 - 1) / (1 + math.exp(-log_odds))
