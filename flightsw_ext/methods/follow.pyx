"""Tracking: no pattern is sought. The verifier gates catalogue stars about the predicted attitude.

Predicting from the catalogue rather than from the last frame's spots takes in stars as they enter,
and cannot swap two stars or drift.
"""
cimport cython

from flightsw_ext.match.verifier cimport UNMATCHED, Verifier
from flightsw_ext.methods.method cimport Method
from flightsw_ext.track.records cimport Prediction

cdef double TIGHT = 1e-4  # radians: the allowance for a manoeuvre in the first, cheap try
cdef double WIDE = 1e-3

TIGHT_RAD = TIGHT


@cython.final
cdef class Follow(Method):
    cdef readonly bint gates_were_wide  # in the latest call of `track`

    def __init__(self, Verifier verifier not None):
        super().__init__(verifier)
        self.criteria.least_stars = 2

    def track(self, Prediction prediction not None, double step_rad):
        """Gate the stars about the prediction: first as if there had been no manoeuvre, and then allowing for one.

        `step_rad` is how far a new calibration may have moved the attitude since the prediction's last fix.
        """
        if prediction.estimate is None:
            return <int>UNMATCHED
        self.expect(prediction.estimate, TIGHT + step_rad)
        cdef int verdict = self.run()
        self.gates_were_wide = verdict == UNMATCHED or prediction.estimate.largest_sigma_rad() > WIDE
        if verdict == UNMATCHED and prediction.unseen_turn_rad > 2 * TIGHT:
            self.expect(prediction.estimate, prediction.unseen_turn_rad + step_rad)
            verdict = self.run()
        return verdict

    cdef void search(self) noexcept nogil:
        if self.has_prior:
            self.verdict = self.verifier.follow(&self.criteria, &self.prior)
