"""The Planar Triangle method (Cole and Crassidis, 2006): area and polar moment of the flat triangle.

area_moment.pyx has the search, and its departures.
"""
cimport cython

from flightsw_ext.match.verifier cimport Verifier
from flightsw_ext.methods.area_moment cimport AreaMoment, measure_planar
from flightsw_ext.methods.trio_table cimport features_of, open_trios


def planar_features(corners):
    return features_of(corners, measure_planar, 2)


@cython.final
cdef class PlanarTriangle(AreaMoment):
    def __init__(self, Verifier verifier not None):
        super().__init__(verifier)
        open_trios(&self.table, self.sky, "planar", 2)
        self.measure = measure_planar
