"""The kernels that the executive calls on, set up for the camera in use."""

from firmware_tables.image import Tables
from flightsw.executive.settings import Settings
from flightsw.optics.camera import Camera, lens_of
from flightsw.solving import optics
from flightsw.solving.methods import new_kernel
from flightsw.solving.optics import Optics
from flightsw.solving.solver import FRAME_BUDGET, VERIFIED
from flightsw.solving.tables import blaming_tables
from flightsw_ext.match.sky import Sky
from flightsw_ext.match.verifier import Verifier
from flightsw_ext.methods.follow import Follow
from flightsw_ext.methods.kosik import Kosik


class Searches:
    def __init__(self, tables: Tables, camera: Camera, method: str) -> None:
        self.method = "pyramid" if method == "auto" else method
        with blaming_tables(tables):
            self.verifier = Verifier(Sky(tables), lens_of(camera))
            self.follow, self.kosik = Follow(self.verifier), Kosik(self.verifier)
            self.lost = new_kernel(self.method, self.verifier)
            self._drifted, self._rough = new_kernel("ndsia", self.verifier), new_kernel("ndsia", self.verifier)

    def configure(self, camera: Camera, noise_px: float, settings: Settings) -> None:
        self.verifier.set_lens(lens_of(camera))
        fixed, drifted = Optics(noise_px), optics.drifted(camera)._replace(sigma_px=noise_px)
        rough = optics.rough(camera)
        # Distortion is fitted even for a calibrated camera: left out, it passes for a shift of the axis.
        free = drifted._replace(prior_sigmas=drifted.prior_sigmas + rough.prior_sigmas[3:])
        # Shares of the frame's budget and of its chance of a false fix. Following may be tried six times.
        for kernel, assumed, slack, share in (
            (self.follow, fixed, drifted, 0.015),
            (self.kosik, fixed, drifted, 0.1),
            (self.lost, fixed, drifted, 0.4),
            (self._drifted, free, fixed, 0.25),
            (self._rough, rough._replace(sigma_px=max(rough.sigma_px, 2 * noise_px)), fixed, 0.15),
        ):
            budget = int(FRAME_BUDGET * settings.effort * share)
            kernel.configure(assumed, slack, settings.max_chance * share, budget, False)

    def free_fix(self) -> bool:
        """NDSIA, fitting the camera as well as the attitude."""
        if self._drifted.run() != VERIFIED:
            return self._rough.run() == VERIFIED
        # When the noise has grown, a free camera bends to suit the stars that happen to agree, and leaves the rest.
        return not self.verifier.partial or self._rough.run() == VERIFIED or self._drifted.run() == VERIFIED
