from flightsw_ext.attitude.estimate cimport Estimate
from flightsw_ext.match.sky cimport Sky
from flightsw_ext.match.spots cimport Spots
from flightsw_ext.match.verifier cimport MAX_SEED, Prior, Seed, AcceptanceCriteria, Verdict, Verifier
from flightsw_ext.maths.vector cimport Axes, Vec3, add, chord, chord_squared, scaled
from flightsw_ext.methods.shifting cimport Trios, next_trio
from flightsw_ext.search.cone cimport cone_search
from flightsw_ext.search.kvector cimport Span, kvector_span

cdef enum:
    MAX_GUIDES = 65536


cdef class Method:
    cdef Verifier verifier
    cdef Sky sky
    cdef const Spots* spots
    cdef AcceptanceCriteria criteria
    cdef Prior prior
    cdef bint has_prior
    cdef long budget
    cdef double shear_share
    cdef long effort  # what is left of the budget
    cdef double sigma  # of a ray on each axis, in radians
    cdef double tolerance  # on the chord between two rays
    cdef Verdict verdict
    cdef Seed first_seed
    cdef public bint carries_on  # from where the last frame's search ran out of budget
    cdef bint has_unfinished
    cdef Trios trios, unfinished

    cpdef int run(self, double share=*)
    cpdef void expect(self, Estimate coarse, double extra_sigma_rad)
    cdef void search(self) noexcept nogil
    cdef bint propose(self, const Seed* seed) noexcept nogil
    cdef int add_aligned(self, Seed* seed, const Axes* axes, int wanted, int among) noexcept nogil

    cdef inline bint another_trio(self) noexcept nogil:
        """Put the next trio in `trios`. A search that carries on spends its first half on the brightest, as ever."""
        if self.has_unfinished and 2 * self.effort < self.budget:
            self.has_unfinished = False
            if self.unfinished.limit >= self.trios.limit:
                self.trios = self.unfinished
                self.trios.count, self.trios.stop = self.spots.count, min(self.trios.stop, self.spots.count)
        return self.effort > 0 and next_trio(&self.trios)

    cdef inline Span pairs_like(self, double side) noexcept nogil:
        """The ends (see Sky.pair_end) of the catalogue pairs that far apart."""
        cdef Span rows = kvector_span(&self.sky.pair_chords, side - self.tolerance, side + self.tolerance)
        self.effort -= 20 + 4 * (rows.stop - rows.start)
        return Span(2 * rows.start, 2 * rows.stop)

    cdef inline int star_near(self, Vec3 direction, double reach) noexcept nogil:
        """The nearest star within reach, or -1."""
        cdef int[8] rows
        cdef int i, best = -1
        self.effort -= 30
        for i in range(cone_search(&self.sky.grid, direction, reach, rows, 8)):
            if best < 0 or (
                chord_squared(self.sky.grid.directions[rows[i]], direction)
                < chord_squared(self.sky.grid.directions[best], direction)
            ):
                best = rows[i]
        return best


cdef inline void extend(Seed* seed, int spot, int star) noexcept nogil:
    if seed.count < MAX_SEED:
        seed.spot[seed.count], seed.star[seed.count] = spot, star
        seed.count += 1


cdef inline void begin(Seed* seed, int spot_a, int star_a, int spot_b, int star_b) noexcept nogil:
    seed.count, seed.log_focal = 0, 0
    extend(seed, spot_a, star_a)
    extend(seed, spot_b, star_b)


cdef inline bint uses(const Seed* seed, int spot, int star) noexcept nogil:
    cdef int i
    for i in range(seed.count):
        if seed.spot[i] == spot or seed.star[i] == star:
            return True
    return False


cdef inline double leverage(Vec3 a, Vec3 b, Vec3 ray) noexcept nogil:
    """About how many times the error of one ray is the error in predicting `ray` from the pair a, b."""
    return 1.2 + chord(scaled(add(a, b), 0.5), ray) / chord(a, b)
