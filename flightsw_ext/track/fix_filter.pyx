"""The MEKF as an estimator runs it: from frame to frame, and with the doubts that it does not model added to sigma.

The chief of those is a manoeuvre that no sensor has watched. What to do about a fix outside the gate is left to the
estimator.
"""
cimport cython
from libc.math cimport INFINITY, M_PI, hypot, sqrt

from flightsw_ext.attitude.estimate cimport Estimate
from flightsw_ext.attitude.mekf cimport Mekf
from flightsw_ext.maths.matrix cimport vector_of
from flightsw_ext.maths.vector cimport Vec3, add, chord, dot, square, turn_between
from flightsw_ext.track.records cimport Fix, Prediction, Triple, far_axis_rad, triple_of

cdef double LONGEST_STEP = 1e7  # seconds; it keeps the covariance finite after any jump of the clock
# A free axis soaks up centroid errors beyond those assumed, so such a fix can be several sigmas out; and
# twice as many if it leaves much of the frame unexplained.
cdef double FREE_CAUTION = 3

LONGEST_STEP_S = LONGEST_STEP


@cython.final
cdef class FixFilter(Mekf):
    cdef public double manoeuvre_rad_s2
    cdef public double watched_s  # the time of the latest sample from a trusted gyro
    cdef public double gyro_step_rad_s  # between the gyro's last two samples
    cdef readonly double fix_time_s, period_s
    cdef readonly Fix last_fix
    cdef double time_s, widest_rate_sigma
    cdef Vec3 aberration
    cdef Triple passing_variances
    cdef int passing_fixes

    def __init__(self, double widest_rate_sigma_rad_s):
        self.widest_rate_sigma, self.period_s = widest_rate_sigma_rad_s, INFINITY
        self.reset()

    def reset(self):
        Mekf.reset(self)
        self.time_s = self.fix_time_s = self.watched_s = -INFINITY
        self.last_fix, self.passing_fixes = None, 0

    def advance(self, double reached_s, double time_s, aberration):
        """Predict to a frame's time, from the time that the gyro's samples have brought the filter to."""
        cdef Vec3 velocity = vector_of(aberration), rate = add(self.gyro, self.offset)
        self.period_s, self.time_s = time_s - self.time_s, time_s
        self.propagate(min(time_s - reached_s, LONGEST_STEP), rate)
        self.loosen(chord(velocity, self.aberration))
        self.aberration = velocity
        cdef double unseen_s = self.unseen_s(time_s)
        cdef Triple sigmas = self.honest_rate_sigmas(2 * unseen_s)  # a manoeuvre takes a frame to be noticed
        cdef Prediction prediction = Prediction.__new__(Prediction)
        prediction.time_s, prediction.period_s = time_s, self.period_s
        prediction.since_fix_s, prediction.aberration = time_s - self.fix_time_s, (velocity.x, velocity.y, velocity.z)
        prediction.estimate = self.estimate() if self.started else None
        prediction.unseen_turn_rad = self.unseen_turn_rad(unseen_s)
        prediction.rate_rad_s, prediction.knows_rate = (rate.x, rate.y, rate.z), self.fixes > 0
        prediction.rate_sigma_rad_s = max(sigmas[0], sigmas[1], sigmas[2])
        return prediction

    cpdef double unseen_s(self, double time_s) noexcept:
        """For how long the craft has been free to manoeuvre with no sensor watching."""
        cdef double watched_s = max(self.fix_time_s, self.watched_s)
        return time_s - watched_s if watched_s > time_s - LONGEST_STEP else LONGEST_STEP

    cpdef double unseen_turn_rad(self, double seconds) noexcept:
        return self.manoeuvre_rad_s2 / 2 * seconds * seconds if seconds < LONGEST_STEP else M_PI

    cpdef Triple honest_rate_sigmas(self, double unseen_s) noexcept:
        """The rate is unknown until two fixes in a row have measured it, whatever a gyro says."""
        if not (self.started and self.fixes):
            return self.widest_rate_sigma, self.widest_rate_sigma, self.widest_rate_sigma
        cdef double extra = square(min(self.manoeuvre_rad_s2 * unseen_s, self.widest_rate_sigma))
        extra += square(self.gyro_step_rad_s) if self.has_gyro else 0
        return (
            sqrt(self.covariance[3][3] + extra),
            sqrt(self.covariance[4][4] + extra),
            sqrt(self.covariance[5][5] + extra),
        )

    def fuse(self, Fix fix not None):
        """False if the fix is outside the gate. If it is then taken in some other way, call `note_fused`."""
        self.passing_fixes = max(self.passing_fixes - 1, 0)
        self.loosen(fix.calibration_step_rad)
        if not self.started:
            self.restart(fix.estimate)
        elif not self.update(fix.estimate):
            return False
        self.fix_time_s, self.last_fix = self.time_s, fix
        return True

    def note_fused(self, Fix fix not None):
        self.fix_time_s, self.last_fix = self.time_s, fix

    def doubt_for_a_while(self, variances, int fixes):
        self.passing_variances, self.passing_fixes = triple_of(variances), fixes

    def after_fix(self, doubts):
        """The estimate to report, with those variances added too, and the sigma by which to judge it."""
        cdef Fix fix = <Fix?>self.last_fix
        cdef Estimate estimate = self.cautious_estimate(fix.estimate)
        cdef int i
        if fix.repeated:  # seeing the same noise again has taught the filter nothing
            for i in range(3):
                estimate.covariance[i][i] = max(estimate.covariance[i][i], fix.estimate.covariance[i][i])
        elif fix.lasting_share and self.smoothing:
            estimate = estimate.plus_share_of(fix.estimate, fix.lasting_share)
        if fix.noise_doubt > 1:
            estimate = estimate.plus_share_of(self.estimate(), fix.noise_doubt - 1)
        widen(estimate, triple_of(doubts))
        if self.passing_fixes:
            widen(estimate, self.passing_variances)
        cdef double sigma_rad = self.sigma_for_validity(fix, estimate)
        widen(estimate, (fix.axis_variance_rad2[0], fix.axis_variance_rad2[1], 0.0))
        return estimate, sigma_rad

    cpdef double sigma_for_validity(self, Fix fix, Estimate estimate):
        if not fix.fitted_camera:
            if fix.axis_is_reference:
                estimate = estimate.widened(fix.axis_variance_rad2[0], fix.axis_variance_rad2[1], 0)
            return estimate.largest_sigma_rad()
        # Such a fix is so loose that a prediction gone stale could outvote it.
        cdef Vec3 apart = turn_between(estimate.attitude, fix.estimate.attitude)
        # The prior holds a far axis back by the same amount in every frame, so the filter cannot average that out.
        cdef Estimate fitted = self.estimate()
        if hypot(fix.fitted_shift.x, fix.fitted_shift.y) > far_axis_rad():
            fitted = fix.estimate
        cdef double fitted_rad = FREE_CAUTION * (1 + fix.partial) * fitted.largest_sigma_rad()
        return max(estimate.largest_sigma_rad(), fitted_rad, sqrt(dot(apart, apart)) / 2)


cdef inline void widen(Estimate estimate, Triple variances) noexcept:
    """In place, so only for an estimate that has not been handed out."""
    estimate.covariance[0][0] += variances[0]
    estimate.covariance[1][1] += variances[1]
    estimate.covariance[2][2] += variances[2]
