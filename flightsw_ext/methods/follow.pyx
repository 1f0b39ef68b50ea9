"""Tracking: no pattern is sought. The verifier gates catalogue stars about the predicted attitude.

Predicting from the catalogue rather than from the last frame's spots takes in stars as they enter,
and cannot swap two stars or drift.
"""
cimport cython

from flightsw_ext.match.verifier cimport Verifier
from flightsw_ext.methods.method cimport Method


@cython.final
cdef class Follow(Method):
    def __init__(self, Verifier verifier not None):
        super().__init__(verifier)
        self.criteria.least_stars = 2

    cdef void search(self) noexcept nogil:
        if self.has_prior:
            self.verdict = self.verifier.follow(&self.criteria, &self.prior)
