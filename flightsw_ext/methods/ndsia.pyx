"""NDSIA (Leake, Arnas and Mortari, 2020): triangles by their dihedral angles, which barely change with focal length.

Departures: the paper's fixed tolerance rejects most true triangles, so each triangle's own is
propagated from the centroid noise and the camera's priors. A triangle need not be unique: handedness
and size thin the candidates, and each one's size implies a focal length. The two reference stars are
then sought at the places that this predicts, rather than by nine more table look-ups, and the
verifier names the remaining stars.
"""
cimport cython
from libc.math cimport exp, log, sqrt

from flightsw_ext.attitude.wahba cimport triad
from flightsw_ext.lens cimport Lens, Point, unproject, zoomed_ray
from flightsw_ext.match.verifier cimport Seed, Verifier
from flightsw_ext.maths.vector cimport Axes, Vec3, chord, chord_squared, dot, square, to_sky, triple
from flightsw_ext.methods.method cimport Method, begin, extend, leverage, uses
from flightsw_ext.methods.triangle cimport dihedral, order_by_opposite_side, permutation
from flightsw_ext.methods.trio_table cimport TrioTable, features_of, guide_at, open_trios
from flightsw_ext.search.ndkv cimport ndkv_search

cdef enum:
    MAX_CANDIDATES = 16384
    REFERENCES_AMONG = 24

cdef double NOISE_SIGMAS = 3
cdef double FOCAL_SIGMAS = 2.2  # of the priors, which are already generous
cdef double TERM_SIGMAS = 1.3

# A triangle of spots, corners in the order of rising opposite side. Samples 0 and 2 are at the ends of the focal range.
ctypedef struct Shape:
    int[3] corner
    double[3][3] angle  # [sample][corner]
    double[3] size  # [sample]: the longest side
    double[3] tolerance  # [corner], once the focal length is known
    double handedness  # 0 when too flat to tell


def dihedral_angles(corners):
    return features_of(corners, measure, 3)


cdef void measure(const Vec3* corner, double* angle) noexcept nogil:
    cdef int i
    for i in range(3):
        angle[i] = dihedral(corner[i], corner[(i + 1) % 3], corner[(i + 2) % 3])


cdef inline double angle_change(const Vec3* before, const Vec3* after, int i) noexcept nogil:
    """The small change in the angle at corner i, without the cost of atan2."""
    cdef int j = (i + 1) % 3, k = (i + 2) % 3
    cdef double sign = 1 if triple(before[0], before[1], before[2]) > 0 else -1
    cdef double y0 = sign * triple(before[0], before[1], before[2]), y1 = sign * triple(after[0], after[1], after[2])
    cdef double x0 = dot(before[j], before[k]) - dot(before[i], before[j]) * dot(before[i], before[k])
    cdef double x1 = dot(after[j], after[k]) - dot(after[i], after[j]) * dot(after[i], after[k])
    return (x0 * y1 - y0 * x1) / (x0 * x1 + y0 * y1)


@cython.final
cdef class Ndsia(Method):
    cdef TrioTable table
    cdef int[MAX_CANDIDATES] rows
    cdef Lens[6] varied  # shorter and longer focal length, axis x, axis y, k1, k2
    cdef int variations
    cdef double focal_range  # as a logarithm
    cdef double model_slack  # how far the unfitted terms can move a reference star, in radians

    def __init__(self, Verifier verifier not None):
        super().__init__(verifier)
        open_trios(&self.table, self.sky, "dihedral", 3)

    cdef void search(self) noexcept nogil:
        cdef Shape shape
        self.vary_lens()
        while self.another_trio():
            shape.corner = self.trios.spot
            self.effort -= 150 * self.variations
            if self.describe(&shape) and self.look_up(&shape):
                return

    cdef void vary_lens(self) noexcept nogil:
        cdef const double* prior_sigma = self.criteria.optics.prior_sigma
        cdef double corner = min(self.verifier.field.corner, 1.0)  # the stars further out are left for the verifier
        cdef int i
        for i in range(6):
            self.varied[i] = self.verifier.lens
        self.variations = 1 + max(self.criteria.optics.terms, 1)
        self.focal_range = max(FOCAL_SIGMAS * prior_sigma[0], 1e-3)
        self.varied[0].focal *= exp(-self.focal_range)
        self.varied[1].focal *= exp(self.focal_range)
        self.varied[2].axis_x += TERM_SIGMAS * prior_sigma[1]
        self.varied[3].axis_y += TERM_SIGMAS * prior_sigma[2]
        self.varied[4].k1 += 0.5 * TERM_SIGMAS * prior_sigma[3]
        self.varied[5].k2 += 0.5 * TERM_SIGMAS * prior_sigma[4]
        self.varied[4].distorted = self.varied[5].distorted = True
        self.model_slack = corner * corner * (
            0.7 * prior_sigma[1] / self.verifier.lens.focal + 0.1 * prior_sigma[3] * corner
        )

    cdef bint describe(self, Shape* shape) noexcept nogil:
        """False for a triangle so small that its angles say little."""
        cdef double[3] side, variance = [0, 0, 0]
        cdef Vec3[3] rays, moved
        cdef Point pixel
        cdef double noise
        cdef int i, variation
        order_by_opposite_side(self.spots.ray, shape.corner, side)
        if side[0] < 40 * self.sigma:
            return False
        for i in range(3):
            rays[i] = self.spots.ray[shape.corner[i]]
        measure(rays, shape.angle[1])
        shape.size[1] = side[2]
        for variation in range(self.variations):
            for i in range(3):
                pixel = self.spots.pixel[shape.corner[i]]
                moved[i] = unproject(&self.varied[variation], pixel.x, pixel.y)
            if variation < 2:
                shape.size[2 * variation] = chord(moved[0], moved[1])
            for i in range(3):
                if variation < 2:
                    shape.angle[2 * variation][i] = shape.angle[1][i] + angle_change(rays, moved, i)
                else:
                    variance[i] += square(angle_change(rays, moved, i))
        # An angle moves by sigma / side for each far end, and by sigma x opposite / (product of sides) for its own.
        noise = square(side[0]) + square(side[1]) + square(side[2])
        noise *= square(NOISE_SIGMAS * self.sigma / (side[0] * side[1] * side[2]))
        for i in range(3):
            shape.tolerance[i] = sqrt(variance[i] + noise * square(side[i])) + 0.03 * abs(
                shape.angle[0][i] - shape.angle[2][i]
            )
        shape.handedness = triple(rays[0], rays[1], rays[2]) if shape.angle[1][0] > shape.tolerance[0] else 0
        return True

    cdef bint look_up(self, const Shape* shape) noexcept nogil:
        """Rows hold angles in rising order, so near-equal angles are tried in each order they could take."""
        cdef double[3] least, most, low, high
        cdef int[3] order
        cdef int i, number
        for i in range(3):
            least[i] = min(shape.angle[0][i], shape.angle[1][i], shape.angle[2][i]) - shape.tolerance[i]
            most[i] = max(shape.angle[0][i], shape.angle[1][i], shape.angle[2][i]) + shape.tolerance[i]
        for number in range(6):
            permutation(number, order)
            if least[order[0]] > min(most[order[1]], most[order[2]]) or least[order[1]] > most[order[2]]:
                continue
            for i in range(3):
                low[i], high[i] = least[order[i]], most[order[i]]
            for i in range(ndkv_search(&self.table.index, low, high, self.rows, MAX_CANDIDATES, &self.effort)):
                if self.try_row(shape, self.rows[i], order) or self.effort <= 0:
                    return True
        return False

    cdef bint try_row(self, const Shape* shape, int row, const int* order) noexcept nogil:
        cdef int[3] guide
        cdef Vec3[3] star
        cdef int i, end
        self.effort -= 40
        for i in range(3):
            guide[order[i]] = guide_at(&self.table, row, i)
            star[order[i]] = self.sky.guide(guide[order[i]])
        cdef double size = chord_squared(star[0], star[1])
        if not (size >= square(shape.size[2])) & (size <= square(shape.size[0])) & (
            shape.handedness * triple(star[0], star[1], star[2]) >= 0
        ):
            return False
        size = sqrt(size)
        end = 0 if size > shape.size[1] else 2
        cdef double part = (size - shape.size[1]) / (shape.size[end] - shape.size[1]), expected
        for i in range(3):
            expected = shape.angle[1][order[i]] + part * (shape.angle[end][order[i]] - shape.angle[1][order[i]])
            if abs(self.table.index.points[3 * <Py_ssize_t>row + i] - expected) > shape.tolerance[order[i]]:
                return False
        return self.confirm(shape, guide, star, 1 + part * (self.verifier.lens.focal / self.varied[end // 2].focal - 1))

    cdef inline Vec3 rescaled(self, int spot, double zoom) noexcept nogil:
        return zoomed_ray(&self.verifier.lens, self.spots.ray[spot], zoom)

    cdef bint confirm(self, const Shape* shape, const int* guide, const Vec3* star, double zoom) noexcept nogil:
        """Find the two reference stars: of the bright spots, the two that land nearest a star."""
        cdef Vec3 a, b, ray, predicted
        cdef double reach, miss
        cdef double[2] best_miss = [2, 2]
        cdef int[2] best_spot, best_star
        cdef int _iteration, spot, found, slot
        cdef Seed seed
        for _iteration in range(2):
            a, b = self.rescaled(shape.corner[0], zoom), self.rescaled(shape.corner[1], zoom)
            zoom *= chord(star[0], star[1]) / chord(a, b)
        a, b = self.rescaled(shape.corner[0], zoom), self.rescaled(shape.corner[1], zoom)
        cdef Axes axes = triad(a, b, star[0], star[1])
        begin(&seed, shape.corner[0], self.sky.star_of(guide[0]), shape.corner[1], self.sky.star_of(guide[1]))
        extend(&seed, shape.corner[2], self.sky.star_of(guide[2]))
        seed.log_focal = -log(zoom)
        self.effort -= 200
        for spot in range(min(self.spots.count, max(<int>REFERENCES_AMONG, 2 * shape.corner[0]))):
            if best_miss[1] < 0.3:
                break
            if uses(&seed, spot, -1):
                continue
            self.effort -= 30
            ray = self.rescaled(spot, zoom)
            predicted, reach = to_sky(&axes, ray), (self.tolerance + self.model_slack) * leverage(a, b, ray)
            found = self.star_near(predicted, reach)
            if found < 0 or uses(&seed, -1, found):
                continue
            miss = chord(predicted, self.sky.grid.directions[found]) / reach
            if miss < best_miss[0]:
                best_miss[1], best_spot[1], best_star[1] = best_miss[0], best_spot[0], best_star[0]
            elif miss >= best_miss[1]:
                continue
            slot = miss >= best_miss[0]
            best_miss[slot], best_spot[slot], best_star[slot] = miss, spot, found
        if best_miss[1] > 1 or best_star[0] == best_star[1]:
            return False
        extend(&seed, best_spot[0], best_star[0])
        extend(&seed, best_spot[1], best_star[1])
        return self.fits_in_field(&seed) and self.propose(&seed)

    cdef bint fits_in_field(self, const Seed* seed) noexcept nogil:
        """The paper's final check: no two stars are further apart than the camera can see."""
        cdef double widest = 2 * self.verifier.field.corner * exp(self.focal_range)
        cdef int i, j
        for i in range(seed.count):
            for j in range(i):
                if chord(self.sky.grid.directions[seed.star[i]], self.sky.grid.directions[seed.star[j]]) > widest:
                    return False
        return True
