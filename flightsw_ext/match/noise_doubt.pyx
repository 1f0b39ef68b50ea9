"""The chance that centroids have suddenly become much worse than assumed.

Many stars show that at once, by failing TASTE. But two or three can agree by luck, as can the few of many that
happen to stay in their gates, and then their fix is several times further out than its sigma.
The two cases are weighed against each other from frame to frame.
"""
cimport cython
from libc.math cimport M_PI, exp, log

from flightsw_ext.match.field cimport count_near_misses
from flightsw_ext.match.fit cimport GATE, Fit
from flightsw_ext.match.verifier cimport Verifier
from flightsw_ext.maths.vector cimport square

cdef double WORSE = 5  # times the assumed noise
cdef double PRIOR_LOG_ODDS = log(0.3)  # far above how often it happens, since it is the rare case that sigma must cover
cdef double MOST_LOG_ODDS = 5
# Noisier stars are less often in their gates, and those that are lie anywhere in them: one in three as dense.
cdef double LOG_DENSITY_RATIO = log(3)
cdef double USUAL_NEAR_MISSES = 0.03  # the share of stars that blends and defects put just outside their gates
cdef double NOISY_NEAR_MISSES = 0.5


@cython.final
cdef class NoiseDoubt:
    def __init__(self):
        self.log_odds = PRIOR_LOG_ODDS

    def note_failure(self):
        """There were spots, but they did not fit the prediction."""
        self.log_odds = min(self.log_odds - 2 * PRIOR_LOG_ODDS, MOST_LOG_ODDS)

    cdef double variance_factor(self, Verifier verifier) noexcept nogil:
        """Take in a verified frame, and return the expected ratio of its true variance to the assumed."""
        cdef double log_odds = self.log_odds_with(verifier)
        self.log_odds = min(max(log_odds, PRIOR_LOG_ODDS), MOST_LOG_ODDS)
        return 1.0 if log_odds < -10 else 1 + (square(WORSE) - 1) / (1 + exp(-log_odds))

    cdef double log_odds_with(self, Verifier verifier) noexcept nogil:
        """With the frame just verified counted. A near miss is an unmatched star with a spot in the wider gate."""
        cdef const Fit* fit = &verifier.fit
        cdef double log_odds = self.log_odds + fit.chi2 / 2 * (1 - 1 / square(WORSE))
        log_odds -= (2 * fit.count - 3) * LOG_DENSITY_RATIO
        if 1.1 * fit.count >= min(verifier.field.seen_count, verifier.spots.count):
            return log_odds
        cdef double gate_area = M_PI * GATE * square(WORSE * fit.optics.sigma_px)
        cdef double chance = (verifier.spots.count - fit.count) * gate_area / verifier.searched_area_px
        cdef int misses = count_near_misses(&verifier.field, verifier.sky, fit, &verifier.spots, WORSE)
        return log_odds + misses * log((NOISY_NEAR_MISSES + chance) / (USUAL_NEAR_MISSES + chance))
