from flightsw_ext.match.field cimport Field
from flightsw_ext.match.fit cimport Fit
from flightsw_ext.match.sky cimport Sky
from flightsw_ext.match.spots cimport Spots

# The attitudes that the search was free to choose from, and the part of the sensor that spots could come from.
ctypedef struct Search:
    double log_volume
    int extra_freedom  # 3 with a prior attitude, which counts as an observation
    double extra_chi2
    int least_stars
    double area_px

cdef double log_chance(
    const Fit* fit, const Field* field, Sky sky, const Spots* spots, const Search* search, double enough
) noexcept nogil
cdef bint is_own_mirror_image(const Fit* fit, const Spots* spots) noexcept nogil
