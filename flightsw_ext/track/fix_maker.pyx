"""Turning a verified match into a fix, with what earlier frames have shown of the camera and its noise."""
cimport cython
from libc.math cimport hypot

from flightsw_ext.lens cimport Point
from flightsw_ext.match.brightness cimport NoiseByBrightness
from flightsw_ext.match.evidence cimport AxisEvidence, Evidence
from flightsw_ext.match.noise_doubt cimport NoiseDoubt
from flightsw_ext.match.verifier cimport Verifier
from flightsw_ext.maths.vector cimport square
from flightsw_ext.track.records cimport Fix, Prediction, Triple

cdef double AS_MANY = 0.85  # stars as in an earlier frame, allowing for those that have left the field
cdef double REFUTING_SIGMAS = 6


cdef class CameraState:
    """The part of the calibration that every frame reads or adds to."""

    cdef public double noise_px
    cdef public double lasting_share  # of the centroids' variance: the part that is the same in every frame
    cdef public double step_rad  # about how far changes of the camera have moved the attitude since the last fix
    cdef public double axis_variance_x, axis_variance_y  # what the axis's error adds to the attitude's, in rad^2
    cdef readonly Evidence evidence
    cdef readonly NoiseByBrightness brightness

    def __cinit__(self):
        self.evidence, self.brightness = Evidence(), NoiseByBrightness()

    cpdef AxisEvidence measure(self, Verifier verifier):
        """What the frame just verified says of the axis. None if it alone refutes the axis in use."""
        return self.evidence.measure(verifier, self.noise_px, self.axis_variance_x, self.axis_variance_y)


@cython.final
cdef class FixMaker:
    cdef public bint axis_is_reference, axis_is_new
    cdef public int doubting_frames  # for which the camera stays in doubt, after a frame that needed it fitted
    cdef public int axis_doubt_fixes  # for which that frame's variance of the axis still counts
    cdef public AxisEvidence axis_evidence  # of the present frame
    cdef readonly NoiseDoubt noise_doubt
    cdef readonly double block_start_s  # of the frames that the calibration has yet to review
    cdef CameraState camera
    cdef Verifier verifier
    cdef int camera_doubt_frames, failing_frames, fitted_stars
    cdef double trailing_rate, axis_doubt_rad2
    cdef bint axis_is_refuted  # by that frame's fit
    cdef Point refuted_axis

    def __init__(self, CameraState camera not None, bint axis_is_reference):
        self.camera, self.axis_is_reference, self.noise_doubt = camera, axis_is_reference, NoiseDoubt()

    def configure(self, Verifier verifier not None, int doubting_frames, int failing_frames, double trailing_rad_s):
        """Call this before any frame. Above `trailing_rad_s` faint trails break up, which makes every match partial."""
        self.verifier, self.trailing_rate = verifier, trailing_rad_s
        self.camera_doubt_frames, self.failing_frames = doubting_frames, failing_frames

    def accepts(self, Prediction prediction not None):
        """For a match with the camera held fixed: whether it is a fair sample, and does not refute the axis."""
        if self.is_unfair_sample(prediction):
            return False
        self.axis_evidence = self.camera.measure(self.verifier)
        return self.axis_evidence is not None

    def make(self, str method, Prediction prediction not None, bint repeated, double least_lasting_share, shift):
        """`shift` is that of the axis, if the camera was fitted."""
        cdef Fix fix = Fix.__new__(Fix)
        fix.estimate, fix.method, fix.repeated = self.verifier.estimate(), method, repeated
        fix.stars, fix.partial = self.verifier.fit.count, self.verifier.result.partial
        fix.fitted_camera, fix.fitted_shift = shift is not None, shift
        fix.noise_doubt = self.noise_doubt.variance_factor(self.verifier)
        fix.lasting_share = max(self.camera.lasting_share, least_lasting_share)
        fix.axis_is_reference, fix.axis_is_new, self.axis_is_new = self.axis_is_reference, self.axis_is_new, False
        fix.calibration_step_rad, self.camera.step_rad = self.camera.step_rad, 0
        cdef double doubt_rad2 = 0
        if fix.fitted_camera:
            self.doubt_camera(hypot(shift.x, shift.y), shift.sigma_rad)
        else:
            # A few stars may fit the camera in use by luck, so a fit's doubt of the axis lasts until that has recurred.
            doubt_rad2 = self.axis_doubt_rad2 if self.axis_doubt_fixes else 0
            self.axis_doubt_fixes, self.doubting_frames = max(self.axis_doubt_fixes - 1, 0), 0
            fix.axis_evidence = None if self.is_warped_by_unknown_rate(prediction) else self.axis_evidence
        fix.axis_variance_rad2 = self.camera.axis_variance_x + doubt_rad2, self.camera.axis_variance_y + doubt_rad2
        return fix

    def learn(self, Prediction prediction not None):
        """Add the frame just measured to the camera's evidence. Returns the frames so far; 0 if it is no use."""
        if self.is_warped_by_unknown_rate(prediction):
            return 0
        self.camera.brightness.add(self.verifier)
        if self.camera.evidence.add(self.verifier) <= 1:
            self.block_start_s = prediction.time_s
        return self.camera.evidence.frames

    cdef void doubt_camera(self, double shift_rad, double sigma_rad) noexcept:
        self.doubting_frames, self.fitted_stars = self.camera_doubt_frames, self.verifier.fit.count
        self.axis_doubt_fixes, self.axis_doubt_rad2 = self.failing_frames, square(sigma_rad)
        self.axis_is_refuted = shift_rad > REFUTING_SIGMAS * sigma_rad
        self.refuted_axis = Point(self.verifier.lens.axis_x, self.verifier.lens.axis_y)

    cdef bint is_unfair_sample(self, Prediction prediction) noexcept:
        """When the optics or the noise have changed, the stars that stay in their gates give a false attitude."""
        cdef Verifier verifier = self.verifier
        cdef Triple rate = prediction.rate_rad_s
        if self.doubting_frames and self.axis_is_refuted:
            if self.refuted_axis.x == verifier.lens.axis_x and self.refuted_axis.y == verifier.lens.axis_y:
                return True  # until a fit of the camera finds that the axis has come back
        if square(rate[0]) + square(rate[1]) + square(rate[2]) > square(self.trailing_rate):
            return False
        if self.doubting_frames:
            return verifier.result.partial or verifier.fit.count < AS_MANY * self.fitted_stars
        return verifier.result.partial and self.noise_doubt.log_odds_with(verifier) > 0

    cdef bint is_warped_by_unknown_rate(self, Prediction prediction) noexcept:
        """Under a rolling shutter, the rate stretches the picture just as the focal length and the axis do."""
        return self.verifier.shutter.line_time != 0 and not prediction.knows_rate
