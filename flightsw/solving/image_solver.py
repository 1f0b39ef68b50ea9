"""A solver that also has the pixels, and so measures the stars again once it knows where they are."""

from functools import cached_property

import msgspec

from flightsw.imaging.raw import AnyImage
from flightsw.optics.observer import Displacement
from flightsw.optics.rotation import Doubles
from flightsw.solving import optics
from flightsw.solving.predicted_stars import StarPredictor
from flightsw.solving.refine import Outlook, Refiner
from flightsw.solving.solution import Solution
from flightsw.solving.solver import Solver

# Refining must keep this share of the stars. It drops a few that only rough centroids let pass.
_AS_MANY = 0.85
_REFOCUSED = 1.3  # the change in the light's concentration that a spot 15% wider or narrower makes


class ImageSolver(Solver):
    """The spot's shape is kept from one picture to the next, for as long as it fits."""

    _concentration = 0.0  # in the picture that the shape was learnt from; 0 before there is one

    def solve_picture(self, spots: Doubles, image: AnyImage | None, displacement: Displacement) -> Solution:
        """The stars are measured again only if the camera is as its file says."""
        with self._lock:
            self._displace(displacement)
            solution = self.solve(spots)
            if image is None or not solution.solved or solution.camera is not self._camera:
                return solution
            return self._refined(image, solution) or solution

    def solve_and_measure(self, spots: Doubles, image: AnyImage, displacement: Displacement) -> Solution | None:
        """Return a refined solution, or None unless the camera is as its file says and the stars can be measured."""
        with self._lock:
            self._displace(displacement)
            solution = self.solve(spots)
            return self._refined(image, solution) if solution.solved and solution.camera is self._camera else None

    @cached_property
    def _refiner(self) -> Refiner:
        camera, refiner = self._camera, Refiner(self._ladder.verifier, follows_shape=False)
        refiner.configure(camera, StarPredictor(self._tables, camera), optics.fixed(camera).sigma_px, self._limits)
        return refiner

    def _refined(self, image: AnyImage, solution: Solution) -> Solution | None:
        verifier, refiner = self._ladder.verifier, self._refiner
        outlook, pixels = Outlook(verifier.estimate(), [0.0], displacement=self._displacement), [(0, 0, image)]
        photometer, known = refiner.photometer, self._concentration
        is_measured = known and refiner.refine(pixels, outlook, learn=False, others=solution.spots)
        if not (is_measured and known / _REFOCUSED < photometer.concentration < known * _REFOCUSED):
            self._concentration = 0.0
            if not refiner.refine(pixels, outlook, learn=True, others=solution.spots):
                return None
            self._concentration = photometer.concentration
        if verifier.stars < _AS_MANY * solution.stars:
            return None
        refined = Solution(self._camera, self._displacement, refiner.spots, solution.method, *verifier.outcome())
        return msgspec.structs.replace(refined, chance=solution.chance, dropped_spots=solution.dropped_spots)
