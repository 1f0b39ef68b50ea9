"""The ladder of searches for a frame with no prior attitude.

Each rung assumes less of the camera than the one before: first the chosen method with the camera held fixed, then
NDSIA fitting the focal length and axis, then NDSIA fitting the distortion too. `Solver`, `solve_image` and the heads
all climb it, and differ only in their rungs' priors and shares.
"""

import math
from typing import NamedTuple

from firmware_tables.image import Tables
from flightsw.optics.camera import Camera, lens_of
from flightsw.solving import optics
from flightsw.solving.gating import NOISE_FACTORS, Gating
from flightsw.solving.methods import new_kernel
from flightsw.solving.noise import LEVEL_STEP
from flightsw.solving.optics import Optics
from flightsw.solving.tables import blaming_tables
from flightsw_ext.match.sky import Sky
from flightsw_ext.match.verifier import Verifier
from flightsw_ext.methods.method import VERDICTS, Method

UNMATCHED, VERIFIED, MISFIT, AXIS_TOO_FAR = VERDICTS
MAX_CHANCE = 1e-5
LEAST_STARS = 4
FRAME_BUDGET = 4_000_000  # in the kernels' units of effort
UNKNOWN_RATE_RAD_S = math.radians(10)  # one sigma: trails break up at about twice this
# Two stars a third of the frame apart are sheared by 2/3 of the edge's shift, and a search allows 4 sigmas to a pair.
SHEAR_SHARE = 0.25
_GATING_SHARE = 0.015  # of the chance of a false fix, for each try at the least noise
_QUICK_SHARES = (0.015, 0.12)  # of a rung's budget, in each round of short turns
SURELY_MOVED_CHI2 = 30  # with three degrees of freedom: by chance, once in a million


class Rung(NamedTuple):
    method: str
    optics: Optics
    share: float  # of the frame's budget, and of its chance of a false fix
    allows_shear: bool = False  # its tolerances cover a rolling shutter at an unknown rate
    budget_divisor: float = 1.0  # cuts its budget, but not its chance of a false fix

    @property
    def fits_camera(self) -> bool:
        return bool(self.optics.prior_sigmas)


class SearchLimits(NamedTuple):
    max_chance: float
    effort: float
    hold_axis: bool  # give the attitude about the camera's stated axis unless the stars refute it


def rungs_for(camera: Camera, method: str) -> list[Rung]:
    """For single frames from a known camera."""
    fixed, drifted, rough = optics.fixed(camera), optics.drifted(camera), optics.rough(camera)
    if method == "ndsia":
        return [Rung(method, drifted, 0.8, True), Rung(method, rough, 0.2, True)]
    if method != "auto":
        return with_shear(camera, Rung(method, fixed, 1.0))
    free = [Rung("ndsia", drifted, 0.22, True), Rung("ndsia", rough, 0.08, True)]
    return with_shear(camera, Rung("pyramid", fixed, 0.45)) + free


def with_shear(camera: Camera, rung: Rung) -> list[Rung]:
    """For a rolling shutter a rung is tried as if the rate were as assumed, and then with room for its error."""
    if not camera.line_time_s:
        return [rung]
    return [rung._replace(share=rung.share / 3), rung._replace(share=2 * rung.share / 3, allows_shear=True)]


def configure_search(kernel: Method, rung: Rung, camera: Camera, limits: SearchLimits) -> None:
    slack = rung.optics._replace(prior_sigmas=() if rung.fits_camera else optics.drifted(camera).prior_sigmas)
    if not limits.hold_axis:  # a head steers by its fix, so its second look also allows for worse centroids
        slack = slack._replace(sigma_px=LEVEL_STEP * slack.sigma_px)
    chance = limits.max_chance * rung.share
    budget = int(FRAME_BUDGET * limits.effort * rung.share / rung.budget_divisor)
    shear_share = SHEAR_SHARE if rung.allows_shear else 0.0
    kernel.configure(rung.optics, slack, chance, budget, limits.hold_axis, shear_share)


class Ladder:
    """Load a frame into `verifier`, then climb. The rungs' methods are fixed, but their priors may be changed."""

    def __init__(self, tables: Tables, camera: Camera, rungs: list[Rung], limits: SearchLimits) -> None:
        with blaming_tables(tables):
            self.verifier = Verifier(Sky(tables), lens_of(camera))
            self.kernels = [new_kernel(rung.method, self.verifier) for rung in rungs]
        self.gating = Gating(self.verifier)
        self.best_failure = UNMATCHED  # of the latest climb: the verdict that came nearest to a fix
        self.best_failure_stars = 0
        self.configure(camera, rungs, limits, rungs[0].optics.sigma_px)

    def configure(self, camera: Camera, rungs: list[Rung], limits: SearchLimits, noise_px: float) -> None:
        """`noise_px` is the least noise at which stars are gated about a known attitude."""
        self.verifier.set_lens(lens_of(camera))
        for follower, factor in zip(self.gating.followers, NOISE_FACTORS, strict=True):
            configure_search(follower, Rung("track", Optics(factor * noise_px), _GATING_SHARE / factor), camera, limits)
        self.rungs = rungs
        self._steps = list(zip(rungs, self.kernels, strict=True))
        for rung, kernel in self._steps:
            configure_search(kernel, rung, camera, limits)
        held = [step for step in self._steps[:2] if not step[0].fits_camera]
        free = [step for step in self._steps if step[0].fits_camera][:1]
        self._held_first, self._free_first = (
            [(*step, share) for share in _QUICK_SHARES for step in order if held and free]
            for order in (held + free, free + held)
        )
        self._quick_tries = self._held_first

    def climb_interleaved(self) -> Rung | None:
        """Short turns of the first rungs, beginning with the one that last worked, before the whole climb.

        A turn that fitted the camera counts only if the camera has surely moved, since a fit costs accuracy.
        """
        verifier = self.verifier
        for rung, kernel, share in self._quick_tries:
            if kernel.run(share) != VERIFIED:
                continue
            if not rung.optics.prior_sigmas:
                self._quick_tries = self._held_first
                if verifier.partial:
                    self.gating.widen()
                return rung
            if verifier.moved_chi2 > SURELY_MOVED_CHI2 and not verifier.partial:
                self._quick_tries = self._free_first
                return rung
            self._quick_tries = self._held_first
        return self.climb()

    def climb(self, *, fixed: bool = True, free: bool = True, budget_factor: float = 1.0) -> Rung | None:
        """Try the rungs in turn, and return the one whose fit the verifier now holds, if any.

        `fixed` includes the rungs that hold the camera fixed, and `free` those that fit it. `budget_factor` multiplies
        each rung's budget.
        """
        verifier, kept, kept_stars = self.verifier, None, 0
        self.best_failure = UNMATCHED
        for rung, kernel in self._steps:
            fits_camera = rung.fits_camera
            if not (free if fits_camera else fixed):
                continue
            verdict = kernel.run(budget_factor)
            if verdict != VERIFIED:
                if verdict > self.best_failure:
                    self.best_failure, self.best_failure_stars = verdict, verifier.stars
            elif not (fits_camera and verifier.partial) and verifier.stars >= kept_stars:
                if verifier.partial:
                    self.gating.widen()
                return rung
            elif verifier.stars > kept_stars:
                # With more noise than stated, a free camera bends to suit the stars that happen to agree. The
                # next rung assumes more noise, and may explain the rest.
                kept, kept_stars = rung, verifier.stars
                verifier.keep()
        if kept:
            verifier.restore()
        return kept
