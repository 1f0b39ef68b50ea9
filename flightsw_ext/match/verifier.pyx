"""The one gate for every answer. It fits a proposal, matches the rest of the frame, and accepts only if

1. so good a match would hardly ever arise by accident (chance.pyx),
2. the residuals are as small as the centroid noise says (TASTE, fit.pyx), after dropping outliers,
3. neither a mirrored sky nor a shifted camera is a likelier explanation,
4. the stars are spread widely enough to fix the roll, and
5. a fitted axis lies where this camera's could.
"""
cimport cython
from libc.math cimport INFINITY, M_PI, exp, hypot, log, sqrt
from libc.stdint cimport int64_t

from flightsw_ext.arrays cimport as_rows, data_of, new_doubles, new_labels, row_count
from flightsw_ext.attitude.estimate cimport Estimate, new_estimate
from flightsw_ext.attitude.wahba cimport quest
from flightsw_ext.lens cimport Lens, Point, corner_radius, lens_from, unproject
from flightsw_ext.match.apparent cimport displacement_from
from flightsw_ext.match.chance cimport Search, is_own_mirror_image, log_chance
from flightsw_ext.match.field cimport BRIGHTNESS_CLASSES, gather, grow, set_spot, set_star
from flightsw_ext.match.fit cimport (
    GATE,
    Fit,
    Match,
    Optics,
    copy_fit,
    drop_unchecked,
    drop_worst,
    linearise,
    passes_taste,
    refit,
    start_fit,
    widen_by_unchecked,
)
from flightsw_ext.match.sky cimport Sky
from flightsw_ext.match.spots cimport MAX_SPOTS, Shutter, load_spots, weigh_spots
from flightsw_ext.maths.covariance cimport PixelCovariance, in_sigmas
from flightsw_ext.maths.matrix cimport Mat3, times
from flightsw_ext.maths.symmetric cimport invert, quadratic_form
from flightsw_ext.maths.vector cimport Quat, Vec3, square, turn_between

cdef double MAX_ROLL_SIGMA = 0.15 * M_PI / 180
cdef double LOOSE_ROLL_SIGMA = 0.05 * M_PI / 180
cdef double MOSTLY = 0.7  # a match that explains less of both the spots and the stars gets a second look
cdef double CROP_SIGMA = 0.15  # of the sensor
cdef double AXIS_REFUTED = 12  # chi-square of the two axis terms
# Fewer stars than this can be bent into a moved axis by centroids that are worse than stated.
cdef int AXIS_STARS = 12
cdef int ROUGH_TERMS = 14  # smooth errors of a rough lens, besides the two that look like a shift of the axis
cdef double REFOCUSED = 0.008  # of the focal length: heat and refocusing change it by less, and leave the axis alone
cdef double NOISE_FREEDOM = 5  # what an expected noise is worth, in degrees of freedom: it is good to about a third
cdef int MAX_GIVEN_SPOTS = 1_000_000

REFOCUSING_LIMIT = REFOCUSED
EXPECTED_NOISE_FREEDOM = NOISE_FREEDOM
SPOT_CAPACITY = MAX_SPOTS
SPOT_LIMIT = MAX_GIVEN_SPOTS


cpdef double variance_factor(double chi2, double freedom) noexcept nogil:
    """A frame's variance over the expected one, by its own residuals and that expectation together."""
    return (NOISE_FREEDOM + chi2) / (NOISE_FREEDOM + freedom)


cdef inline bint checks_roll(const Prior* prior) noexcept nogil:
    return prior and prior.covariance[2][2] <= square(LOOSE_ROLL_SIGMA)


cdef inline double moved_chi2(const Fit* fit) noexcept nogil:
    """By how much a fit of the focal length and axis refutes the nominal camera."""
    cdef PixelCovariance axis = PixelCovariance(fit.covariance[4][4], fit.covariance[4][5], fit.covariance[5][5])
    return in_sigmas(axis, fit.offset[1], fit.offset[2]) + square(fit.offset[0]) / fit.covariance[3][3]


@cython.final
cdef class Verifier:
    """Holds one frame's spots, and the outcome of the latest proposal about them."""

    def __init__(self, Sky sky not None, lens_values):
        self.sky = sky
        self.axis_reach_px = INFINITY
        for kind in range(BRIGHTNESS_CLASSES):
            self.field.relative_variance[kind] = 1
        self.set_lens(lens_values)

    def set_lens(self, lens_values):
        """Takes effect with the next frame loaded."""
        self.lens = lens_from(lens_values)
        self.field.corner = corner_radius(&self.lens)

    def set_displacement(self, displacement):
        self.field.displacement = displacement_from(displacement)

    def limit_axis(self, axis_px, double reach_px):
        """Refuse fits that put the optical axis further than `reach_px` from this pixel."""
        self.file_axis, self.axis_reach_px = Point(axis_px[0], axis_px[1]), reach_px

    def set_shutter(self, double line_time_s, rate_rad_s, double rate_sigma_rad_s):
        """Describe a rolling shutter, for the next frame loaded."""
        self.shutter = Shutter(line_time_s, Vec3(rate_rad_s[0], rate_rad_s[1], rate_rad_s[2]), rate_sigma_rad_s)

    def load(self, spots):
        """Take a frame's spots, and return how many are usable."""
        spots = as_rows(spots, 3)
        if row_count(spots) > MAX_GIVEN_SPOTS:
            raise ValueError(f"{row_count(spots):,} spots is over the limit of {MAX_GIVEN_SPOTS:,}")
        load_spots(&self.spots, &self.lens, <const double*>data_of(spots), row_count(spots), &self.shutter)
        self.fit.count, self.searched_area_px = 0, self.lens.width * self.lens.height
        return self.spots.count

    def weigh(self, covariances, double floor_px, double unit_px):
        """Give the spots just loaded their covariances, as rows of xx, xy, yy, with `floor_px` of error added to each.

        `unit_px` is the centroid noise that the searches were configured with.
        """
        covariances = as_rows(covariances, 3)
        if row_count(covariances) != self.spots.given:
            raise ValueError(f"there are {row_count(covariances)} covariances for {self.spots.given} spots")
        weigh_spots(&self.spots, <const PixelCovariance*>data_of(covariances), square(floor_px), square(unit_px))

    @property
    def is_weighed(self):
        return self.spots.is_weighed

    @property
    def stars(self):
        return self.fit.count

    @property
    def partial(self):
        """The match leaves much of both the spots and the stars in view unexplained."""
        return self.result.partial

    @property
    def unmatched(self):
        """How many more stars the frame could have given: the fewer of the spots and the stars that are left."""
        return self.result.unmatched

    @property
    def moved_chi2(self):
        """Of a frame verified with the camera fitted: the chi-square against the camera being as it was given."""
        return self.result.moved_chi2

    @property
    def chi2(self):
        return self.fit.chi2

    @property
    def assumed_sigma_px(self):
        """The centroid noise of the search that made the fit."""
        return self.fit.optics.sigma_px

    @property
    def off_sensor(self):
        """How many of the spots given lie well outside the sensor."""
        return self.spots.off_sensor

    @property
    def surplus(self):
        return self.spots.surplus

    cpdef Estimate estimate(self):
        """The attitude and covariance of a verified frame, as a new object."""
        return new_estimate(self.fit.attitude, (<Mat3*>self.result.covariance)[0])

    def keep(self):
        """Set a verified fit aside, so that another search can be tried."""
        copy_fit(&self.kept_fit, &self.fit)
        self.kept_result = self.result

    def restore(self):
        copy_fit(&self.fit, &self.kept_fit)
        self.result = self.kept_result

    def outcome(self):
        """Of a verified frame: quaternion, labels, covariance, stars, rms in pixels, chance, camera offsets."""
        labels = new_labels(self.spots.given, -1)
        cdef int64_t* label = <int64_t*>data_of(labels)
        cdef double squares = 0, factor = variance_factor(self.fit.chi2, 2 * self.fit.count - 3)
        cdef Mat3 covariance = times((<Mat3*>self.result.covariance)[0], factor)
        cdef int i
        for i in range(self.fit.count):
            label[self.spots.source[self.fit.matches[i].spot]] = self.sky.ids[self.fit.matches[i].star]
            squares += square(self.fit.matches[i].residual.x) + square(self.fit.matches[i].residual.y)
        return (
            new_doubles(<double*>&self.fit.attitude, 4, 0),
            labels,
            new_doubles(<double*>&covariance, 3, 3),
            self.fit.count,
            sqrt(squares / max(self.fit.count, 1)),
            exp(self.result.log_chance),
            new_doubles(self.fit.offset, 5, 0) if self.fit.optics.terms else None,
        )

    def matches(self):
        """Of a verified frame: each star's number, its spot's row, and its ray, sigma and residual in six columns."""
        numbers, rows = new_labels(self.fit.count, -1), new_labels(self.fit.count, -1)
        cdef double[MAX_SPOTS + 1][6] values
        cdef const Match* match
        cdef Vec3 ray
        cdef int i
        for i in range(self.fit.count):
            match = &self.fit.matches[i]
            (<int64_t*>data_of(numbers))[i] = self.sky.ids[match.star]
            (<int64_t*>data_of(rows))[i] = self.spots.source[match.spot]
            ray = unproject(&self.fit.lens, self.spots.pixel[match.spot].x, self.spots.pixel[match.spot].y)
            values[i][0], values[i][1], values[i][2] = ray.x, ray.y, ray.z
            values[i][3] = sqrt(0.5 * (match.noise.xx + match.noise.yy))
            values[i][4], values[i][5] = match.residual.x, match.residual.y
        return numbers, rows, new_doubles(&values[0][0], self.fit.count, 6)

    cdef Verdict verify(self, const Seed* seed, const AcceptanceCriteria* criteria, const Prior* prior) noexcept nogil:
        cdef Vec3[MAX_SEED] rays, stars
        cdef Fit* fit = &self.fit
        cdef Lens lens = self.lens
        cdef int i
        if seed.log_focal:
            lens.focal *= exp(seed.log_focal)
        for i in range(seed.count):
            rays[i], stars[i] = self.spots.ray[seed.spot[i]], self.sky.grid.directions[seed.star[i]]
            if seed.log_focal:
                rays[i] = unproject(&lens, self.spots.pixel[seed.spot[i]].x, self.spots.pixel[seed.spot[i]].y)
        cdef Quat attitude = quest(rays, stars, NULL, seed.count)
        start_fit(fit, &self.lens, &self.shutter, &criteria.optics, attitude, seed.log_focal)
        for i in range(seed.count):
            set_star(&fit.matches[i], &self.field, self.sky, fit, seed.star[i])
            set_spot(&fit.matches[i], &self.field, self.sky, fit, &self.spots, seed.spot[i])
        fit.count = seed.count
        self.field.effort += 40 * fit.states * fit.states
        linearise(fit, &self.spots)
        if not refit(fit, &self.spots):
            return UNMATCHED
        while fit.count > 5 and drop_worst(fit, &self.spots, GATE):
            pass
        if not passes_taste(fit):
            return UNMATCHED
        gather(&self.field, self.sky, fit)
        if not grow(&self.field, self.sky, fit, &self.spots, 0):
            return UNMATCHED
        return self.judge(criteria, prior)

    cdef Verdict follow(self, const AcceptanceCriteria* criteria, const Prior* prior) noexcept nogil:
        """Verify with no seed: the prior's covariance sets the first gates. The camera is held fixed."""
        cdef int i, j
        start_fit(&self.fit, &self.lens, &self.shutter, &criteria.optics, prior.attitude, 0)
        for i in range(self.fit.states):
            for j in range(self.fit.states):
                self.fit.covariance[i][j] = prior.covariance[i][j] if max(i, j) < 3 else 0
            if self.fit.rate_state and i >= self.fit.rate_state:
                self.fit.covariance[i][i] = square(self.shutter.rate_sigma)
        gather(&self.field, self.sky, &self.fit)
        return self.judge(criteria, prior) if grow(&self.field, self.sky, &self.fit, &self.spots, 1) else UNMATCHED

    cdef Verdict judge(self, const AcceptanceCriteria* criteria, const Prior* prior) noexcept nogil:
        cdef Fit* fit = &self.fit
        if not self.drop_unchecked_stars(prior):
            return UNMATCHED
        cdef int fewest = max(criteria.least_stars, fit.count - (fit.count + 2) // 4)
        while not passes_taste(fit) and fit.count > fewest and drop_worst(fit, &self.spots, 0):
            pass
        if fit.count < criteria.least_stars or not self.is_no_accident(criteria, prior):
            return UNMATCHED
        cdef bint partial = self.is_partial()
        self.result.partial, self.result.moved_chi2 = partial, moved_chi2(fit) if fit.optics.terms >= 3 else 0
        self.result.unmatched = min(self.field.seen_count, self.spots.count) - fit.count
        self.work_out_covariance()
        if prior:
            # A few neighbours stay in their gates when the camera jumps about them, or zooms in on them.
            if fit.count < 5 and min(self.field.seen_count, self.spots.count) > 4 * fit.count:
                return UNMATCHED
        elif not self.result.covariance[2][2] <= square(MAX_ROLL_SIGMA):
            return UNMATCHED
        elif partial or fit.count < 6:
            self.field.effort += <long>square(square(min(fit.count, 16)))
            if is_own_mirror_image(fit, &self.spots):
                return UNMATCHED
        if not passes_taste(fit):
            return MISFIT
        # A head steers by its first fix, so it also takes that second look whenever two stars are unexplained.
        cdef bint is_first_fix = not (criteria.hold_axis or checks_roll(prior))
        cdef bint in_doubt = partial or (is_first_fix and self.result.unmatched >= 2)
        if in_doubt and criteria.slack.terms and self.is_camera_displaced(criteria.slack):
            return MISFIT
        if fit.optics.terms >= 3:
            if hypot(fit.lens.axis_x - self.file_axis.x, fit.lens.axis_y - self.file_axis.y) > self.axis_reach_px:
                return AXIS_TOO_FAR
            if criteria.hold_axis:
                self.hold_axis_unless_refuted()
        return VERIFIED

    cdef bint drop_unchecked_stars(self, const Prior* prior) noexcept nogil:
        """A false spot can stand in for one of many missing stars, and twist a cluster about its middle.

        Such a spot can also bend the fit so that nothing else matches, so the match is grown again without it. When
        camera terms are fitted most outer stars are unchecked, and the fit cannot spare them: unless the match is
        partial they stay, and widen the covariance instead. Returns False if the fit falls apart.
        """
        cdef Fit* fit = &self.fit
        if checks_roll(prior):
            return True
        if self.is_partial() and fit.count >= 5 and drop_unchecked(fit):
            if not (refit(fit, &self.spots) and grow(&self.field, self.sky, fit, &self.spots, 0)):
                return False
        cdef bint can_spare = fit.optics.terms == 0 or (fit.optics.terms <= 3 and self.is_partial())
        return not (self.stars_are_missing() and can_spare and drop_unchecked(fit)) or refit(fit, &self.spots)

    cdef bint stars_are_missing(self) noexcept nogil:
        return self.fit.count < MOSTLY * self.field.seen_count

    cdef bint is_partial(self) noexcept nogil:
        return self.fit.count < MOSTLY * min(self.field.seen_count, self.spots.count)

    cdef bint is_no_accident(self, const AcceptanceCriteria* criteria, const Prior* prior) noexcept nogil:
        cdef Search search = Search(log(8 * M_PI * M_PI), 0, 0, criteria.least_stars, self.searched_area_px)
        cdef double[3][3] covariance, weight
        cdef double determinant
        cdef Vec3 innovation
        cdef int i, j
        if prior:
            for i in range(3):
                for j in range(3):
                    covariance[i][j] = prior.covariance[i][j] + self.fit.covariance[i][j]
            determinant = invert(&covariance[0][0], &weight[0][0], 3, 3)
            if not determinant > 0:
                return False
            innovation = turn_between(prior.attitude, self.fit.attitude)
            search.log_volume, search.extra_freedom = 0.5 * log(determinant), 3
            search.extra_chi2 = quadratic_form(&weight[0][0], <double*>&innovation, 3, 3)
        self.field.effort += self.fit.count * (100 + self.spots.count + self.field.seen_count)
        self.result.log_chance = log_chance(
            &self.fit, &self.field, self.sky, &self.spots, &search, criteria.log_max_chance
        )
        return self.result.log_chance < criteria.log_max_chance

    cdef bint is_camera_displaced(self, Optics slack) noexcept nogil:
        """First as a shock could move it; then as a crop could, which makes gates too wide to grow a small cluster."""
        if self.looser_camera_explains_more(&slack):
            return True
        slack.prior_sigma[1] = slack.prior_sigma[2] = CROP_SIGMA * max(self.lens.width, self.lens.height)
        return self.looser_camera_explains_more(&slack)

    cdef bint looser_camera_explains_more(self, const Optics* slack) noexcept nogil:
        """With the focal length or the axis off, a tight group of stars still fits, at a wrong attitude."""
        cdef Fit* loose = &self.second_opinion
        cdef int i
        start_fit(loose, &self.lens, &self.shutter, slack, self.fit.attitude, 0)
        for i in range(self.fit.count):
            loose.matches[i] = self.fit.matches[i]
            set_spot(&loose.matches[i], &self.field, self.sky, loose, &self.spots, loose.matches[i].spot)
        loose.count = self.fit.count
        linearise(loose, &self.spots)
        cdef bint holds = refit(loose, &self.spots) and grow(&self.field, self.sky, loose, &self.spots, 0)
        if not (holds and passes_taste(loose)):
            return False
        if loose.count < self.fit.count + max(2, self.fit.count // 3):
            drop_unchecked(loose)  # one or two more stars may be accidents in wide gates
        return loose.count >= self.fit.count + 2 and moved_chi2(loose) > AXIS_REFUTED

    cdef void work_out_covariance(self) noexcept nogil:
        cdef int i, j
        for i in range(3):
            for j in range(3):
                self.result.covariance[i][j] = self.fit.covariance[i][j]
        if self.fit.optics.terms and self.stars_are_missing():
            widen_by_unchecked(&self.fit, self.result.covariance)

    cdef void hold_axis_unless_refuted(self) noexcept nogil:
        """A shift of the axis is nearly a turn, so it is believed only on evidence that a rough lens could not give.

        Such a lens would put as much into each of its other smooth errors as into the two that look like a shift.
        The covariance still allows for a shift when the stars suggest one, or when the focal length shows a shock.
        """
        cdef Fit* fit = &self.fit
        cdef PixelCovariance axis = PixelCovariance(fit.covariance[4][4], fit.covariance[4][5], fit.covariance[5][5])
        cdef double chi2 = in_sigmas(axis, fit.offset[1], fit.offset[2])
        cdef double* variances = &self.result.covariance[0][0]
        cdef bint is_suggested = chi2 > AXIS_REFUTED
        if is_suggested and chi2 > AXIS_REFUTED * fit.chi2 / ROUGH_TERMS and fit.count >= AXIS_STARS:
            return
        if is_suggested:
            variances[0] += square(fit.offset[2] / fit.lens.focal)
            variances[4] += square(fit.offset[1] / fit.lens.focal)
        fit.optics.prior_sigma[1] = fit.optics.prior_sigma[2] = 1e-4
        refit(fit, &self.spots)
        if not is_suggested and abs(fit.offset[0]) < REFOCUSED:
            self.work_out_covariance()
