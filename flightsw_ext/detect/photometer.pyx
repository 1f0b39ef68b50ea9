"""Measuring stars at their predicted places, each with its covariance, and learning the camera from them.

What is learnt: the spot's width, its ring of defocus and the exposure that makes its trail (profile.pxd); how many
counts an electron makes; and the zero point of the magnitudes. None of these needs to be in the camera file.

It tolerates gradients, saturation, hits and hot pixels. It passes over stars with a close neighbour, and a spot that
is far from round, as with coma, is measured less well, which its covariance shows.
"""
cimport cython
from libc.math cimport INFINITY, hypot, log, log10, pow, sqrt
from libc.stdint cimport uint8_t

from flightsw_ext.arrays cimport as_plane, as_rows, data_of, new_doubles, row_count
from flightsw_ext.detect.defects cimport DefectMap
from flightsw_ext.detect.patch cimport Patch, Pixels, concentration_of, gather_patch, prefetch_patch, subtract_sky
from flightsw_ext.detect.profile cimport Profile, Shape, tabulate, trail_of
from flightsw_ext.detect.raw cimport RawBuffer
from flightsw_ext.detect.star_fit cimport StarFit, fit_star
from flightsw_ext.maths.covariance cimport PixelCovariance
from flightsw_ext.maths.ranking cimport Ranked, sort_ranked
from flightsw_ext.maths.vector cimport square

cdef enum:
    MAX_STARS = 256
    MAX_RESULTS = 768  # with the spots that the finder gave
    MAX_PARTS = 64  # windows in a frame
    SHAPE_STARS = 6  # reference stars: the brightest unsaturated ones, from which the shape is learnt
    FIRST_SHAPES = 9

cdef double CAPTURE_PX = 2.5  # the furthest that a star may be from its predicted place
cdef double LEAST_SIGNAL_TO_NOISE = 4
cdef double MOST_BRIGHTER = 1.5  # magnitudes than the catalogue says; a red star on a bare sensor reaches 1.3
cdef double[FIRST_SHAPES] FIRST_SIGMAS = [0.5, 0.8, 1.2, 1.8, 2.8, 1.0, 1.0, 1.2, 1.5]
cdef double[FIRST_SHAPES] FIRST_RINGS = [0, 0, 0, 0, 0, 2.0, 3.2, 5.0, 7.5]

STAR_CAPACITY = MAX_STARS
CAPTURE_RADIUS_PX = CAPTURE_PX

ctypedef struct Star:
    double x, y, speed_x, speed_y, magnitude


@cython.final
cdef class Photometer:
    cdef readonly double counts_an_electron
    cdef readonly double concentration  # the reference stars' median in the latest frame, or 0 if it had none
    cdef readonly int tried  # stars, in the latest frame
    cdef bint follows_shape
    cdef Profile profile
    cdef Patch patch
    cdef Pixels[MAX_PARTS] parts
    cdef list owners
    cdef DefectMap defects
    cdef Star[MAX_STARS] stars
    cdef int[SHAPE_STARS] shape_stars
    cdef int part_count, star_count, shape_star_count, found, turn
    cdef double zero_point  # a star's magnitude less the one measured; infinite until learnt
    cdef double[MAX_RESULTS][3] spots
    cdef PixelCovariance[MAX_RESULTS] covariances

    def __init__(self, DefectMap defects=None, bint follows_shape=True):
        """With `follows_shape`, every second frame that is measured improves the shape by one step."""
        self.follows_shape = follows_shape
        self.defects, self.owners, self.zero_point = defects, [None] * MAX_PARTS, INFINITY
        tabulate(&self.profile, Shape(1, 0, 0))

    @property
    def shape(self):
        """The Gaussian's sigma and the ring's radius in pixels, and the exposure in seconds."""
        return self.profile.shape.sigma, self.profile.shape.ring, self.profile.shape.exposure

    def look_at(self, windows, stars):
        """Take a frame as (left, top, pixels), and rows of x, y, their speeds and magnitude, brightest first."""
        cdef Pixels* part
        cdef int i
        self.part_count = min(len(windows), <int>MAX_PARTS)
        for i in range(self.part_count):
            part = &self.parts[i]
            part.left, part.top, image = windows[i]
            part.raw, part.defects = NULL, NULL
            if isinstance(image, RawBuffer):
                self.owners[i], part.raw = image, &(<RawBuffer>image).raw
                part.plane.width, part.plane.height = part.raw.width, part.raw.height
            else:
                self.owners[i] = as_plane(image, &part.plane)
            if self.defects is not None and self.defects.count:
                part.defects = <const uint8_t*>self.defects.scores
                part.sensor_width, part.sensor_height = self.defects.width, self.defects.height
        stars = as_rows(stars, 5)
        self.star_count = min(row_count(stars), <Py_ssize_t>MAX_STARS)
        for i in range(self.star_count):
            self.stars[i] = (<const Star*>data_of(stars))[i]

    def let_go(self):
        """Drop the frame, whose memory may be a camera driver's."""
        cdef int i
        for i in range(self.part_count):
            self.owners[i] = None
        self.part_count = 0

    def learn(self, double longest_exposure):
        """Find the shape and the noise afresh. False if too few stars can be seen."""
        with nogil:
            self.search_shapes(longest_exposure)
        return self.shape_star_count >= 2

    def measure(self, double longest_exposure):
        """Measure every star, and return how many were found."""
        with nogil:
            self.measure_all()
            if self.follows_shape:
                self.turn = (self.turn + 1) % 6
                if self.turn % 2:
                    self.try_step(self.turn // 2, 0.1, longest_exposure)
        return self.found

    def add_others(self, spots):
        """After measuring: keep those of these spots that are not the stars just measured, with no covariance."""
        spots = as_rows(spots, 3)
        cdef const double* row = <const double*>data_of(spots)
        cdef int measured = self.found, i, nearby
        cdef Py_ssize_t other
        for other in range(min(row_count(spots), MAX_RESULTS - measured)):
            nearby = 0
            for i in range(measured):
                nearby += (
                    square(self.spots[i][0] - row[3 * other]) + square(self.spots[i][1] - row[3 * other + 1])
                    <= square(CAPTURE_PX)
                )
            if not nearby:
                self.spots[self.found] = [row[3 * other], row[3 * other + 1], row[3 * other + 2]]
                self.covariances[self.found] = PixelCovariance(0, 0, 0)
                self.found += 1

    def results(self):
        """Rows of x, y and magnitude; and of xx, xy and yy in square pixels."""
        return new_doubles(&self.spots[0][0], self.found, 3), new_doubles(<double*>self.covariances, self.found, 3)

    cdef bint is_alone(self, int which) noexcept nogil:
        """No star near enough, and bright enough, to pull this one."""
        cdef const Star* star = &self.stars[which]
        cdef double reach = 2 * self.profile.reach + hypot(star.speed_x, star.speed_y) * self.profile.shape.exposure / 2
        cdef int i
        for i in range(self.star_count):
            if i != which and square(self.stars[i].x - star.x) + square(self.stars[i].y - star.y) < reach * reach:
                if self.stars[i].magnitude < star.magnitude + 4:
                    return False
        return True

    cdef const Pixels* part_with(self, const Star* star) noexcept nogil:
        """The window that the star is deepest inside."""
        cdef const Pixels* best = NULL
        cdef const Pixels* part
        cdef double depth, deepest = 1
        cdef int i
        for i in range(self.part_count):
            part = &self.parts[i]
            depth = min(star.x - part.left, part.left + part.plane.width - 1 - star.x)
            depth = min(depth, star.y - part.top, part.top + part.plane.height - 1 - star.y)
            if depth > deepest:
                best, deepest = part, depth
        return best

    cdef bint fit(self, const Star* star, StarFit* result) noexcept nogil:
        """The result's place is on the sensor. A star found off its patch's centre is fitted again from there."""
        cdef const Pixels* part = self.part_with(star)
        cdef double exposure = self.profile.shape.exposure, x = star.x, y = star.y
        cdef double most_flux = 2 * pow(10, -0.4 * (star.magnitude - self.zero_point))
        cdef int _attempt
        for _attempt in range(2 if part else 0):
            if not gather_patch(
                &self.patch, part, x, y, star.speed_x * exposure, star.speed_y * exposure, self.profile.reach + 0.7
            ) or not subtract_sky(&self.patch):
                return False
            if self.counts_an_electron == 0:  # as if the sky's noise were three electrons
                self.counts_an_electron = sqrt(self.patch.sky_variance) / 3
            if not fit_star(
                result, &self.patch, &self.profile, trail_of(&self.profile, star.speed_x, star.speed_y),
                self.counts_an_electron, most_flux,
            ):
                return False
            x, y = x + result.x, y + result.y
            if hypot(result.x, result.y) < 0.8:
                result.x, result.y = x, y
                return (
                    hypot(x - star.x, y - star.y) < CAPTURE_PX
                    and square(result.flux) > square(LEAST_SIGNAL_TO_NOISE) * result.flux_variance
                )
        return False

    cdef void measure_all(self) noexcept nogil:
        cdef Ranked[MAX_STARS] zero_points
        cdef Ranked[SHAPE_STARS] concentrations
        cdef StarFit result
        cdef double magnitude, photon_excess = 0, photon_weight = 30  # which holds the noise when stars are few
        cdef int i, seen = 0
        self.found = self.tried = self.shape_star_count = 0
        for i in range(self.star_count):
            if not (self.part_with(&self.stars[i]) and self.is_alone(i)):
                continue
            self.tried += 1
            if i + 1 < self.star_count:
                prefetch_patch(self.parts, self.stars[i + 1].x, self.stars[i + 1].y, <int>self.profile.reach + 4)
            if not self.fit(&self.stars[i], &result):
                continue
            magnitude = -2.5 * log10(result.flux)
            zero_points[seen] = Ranked(self.stars[i].magnitude - magnitude, i)
            seen += 1
            if self.stars[i].magnitude - magnitude > self.zero_point + MOST_BRIGHTER:
                continue  # a hit, or a speck of debris
            self.spots[self.found] = [result.x, result.y, magnitude]
            self.covariances[self.found] = result.covariance
            self.found += 1
            photon_excess, photon_weight = photon_excess + result.photon_excess, photon_weight + result.photon_weight
            if self.shape_star_count < SHAPE_STARS and not self.patch.saturated:
                self.shape_stars[self.shape_star_count] = i
                concentrations[self.shape_star_count] = Ranked(concentration_of(&self.patch), i)
                self.shape_star_count += 1
        sort_ranked(concentrations, self.shape_star_count)
        self.concentration = concentrations[self.shape_star_count // 2].key if self.shape_star_count else 0
        self.counts_an_electron *= min(max(1 + 0.7 * photon_excess / photon_weight, 0.4), 2.0)
        sort_ranked(zero_points, seen)
        self.zero_point = zero_points[seen // 2].key if seen >= 3 else INFINITY

    cdef double merit(self, Shape shape) noexcept nogil:
        """Adopt a shape, and return how much of the reference stars' light it explains, as a sum of logarithms."""
        cdef StarFit result
        cdef double total = 0
        cdef int i
        if shape.sigma != self.profile.shape.sigma or shape.ring != self.profile.shape.ring:
            tabulate(&self.profile, shape)
        self.profile.shape = shape
        for i in range(self.shape_star_count):
            if self.fit(&self.stars[self.shape_stars[i]], &result):
                total += log(max(result.explained, 1.0))
        return total

    cdef double keep_better(self, Shape other, double best) noexcept nogil:
        """Adopt the other shape if its merit is above `best`, the present one's. Returns the higher."""
        cdef Profile present = self.profile
        cdef double merit = self.merit(other)
        if merit > best:
            return merit
        self.profile = present
        return best

    cdef void try_step(self, int term, double size, double longest_exposure) noexcept nogil:
        """Move the width (0), the ring (1) or the exposure (2) up or down, if that explains more."""
        cdef Shape start = self.profile.shape, other
        cdef double best, step
        cdef int direction
        if self.shape_star_count < 2 or (term == 2 and not self.trails(longest_exposure)):
            return
        best = self.merit(start)
        for direction in range(2):
            other, step = start, size * (1 - 2 * direction)
            if term == 0:
                other.sigma = min(max(start.sigma * (1 + 0.2 * step), 0.4), 6.0)
            elif term == 1:
                other.ring = min(max(start.ring + step * (0.7 if start.ring > start.sigma else 3), 0.0), 12.0)
            else:
                other.exposure = min(max(start.exposure + step * 0.15 * longest_exposure, 0.0), longest_exposure)
            best = self.keep_better(other, best)

    cdef void search_shapes(self, double longest_exposure) noexcept nogil:
        """From a coarse grid, since a ring is not reached from a point by small steps; then by ever smaller steps."""
        cdef int i, term
        self.zero_point, self.counts_an_electron, self.shape_star_count = INFINITY, 0, 0
        for i in range(self.star_count):
            if self.shape_star_count < SHAPE_STARS and self.part_with(&self.stars[i]):
                self.shape_stars[self.shape_star_count] = i
                self.shape_star_count += 1
        cdef double best = self.merit(Shape(1, 0, longest_exposure / 2))
        for i in range(6 if self.trails(longest_exposure) else 0):
            best = self.keep_better(Shape(1, 0, longest_exposure * i / 5), best)
        for i in range(FIRST_SHAPES):
            best = self.keep_better(Shape(FIRST_SIGMAS[i], FIRST_RINGS[i], self.profile.shape.exposure), best)
        self.counts_an_electron = 0  # the first guess was made with light from a wrong shape in the sky
        for i in range(5):
            if i == 0 or i == 3:
                self.measure_all()  # chooses reference stars that are alone and unsaturated, and learns the noise
            for term in range(3):
                self.try_step(term, pow(0.55, i), longest_exposure)

    cdef bint trails(self, double longest_exposure) noexcept nogil:
        """Whether the first reference star moves by more than its own width in such an exposure."""
        cdef const Star* star = &self.stars[self.shape_stars[0]]
        return self.shape_star_count and hypot(star.speed_x, star.speed_y) * longest_exposure > self.profile.shape.sigma
