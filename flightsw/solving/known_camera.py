"""Solving pictures from a camera that has a camera file."""

from typing import NamedTuple

from firmware_tables.errors import InputError
from firmware_tables.image import Tables
from flightsw.imaging.passes import Passes, find_faint
from flightsw.imaging.stars import find_brightest_stars, find_stars
from flightsw.optics.camera import Camera, changed
from flightsw.solving import optics
from flightsw.solving.attempts import ATTEMPTS, FEW_STARS, Attempt, Effort, Search
from flightsw.solving.image_solver import ImageSolver
from flightsw.solving.refusal import what_was_seen
from flightsw.solving.solution import Solution, unsolved
from flightsw.solving.solver import too_few
from flightsw.solving.tables import TableSource, tables_for

_STARS_OF_WEAK_MATCH = 10  # about so many are in a match that only just passes the chance bound


class Found(NamedTuple):
    solution: Solution
    tables: Tables | None  # None if no search was made


class KnownCamera:
    """The solvers are made when they are first needed, and kept."""

    def __init__(self, camera: Camera, method: str, tables: TableSource) -> None:
        self._camera, self._method = camera, method
        self._tables = tables_for(camera, method, tables)
        self._solvers: dict[tuple[float, ...], ImageSolver] = {}

    def solve(self, passes: Passes, effort: Effort | None = None) -> Found:
        camera, reason = self._camera, None
        if passes.size != (camera.width, camera.height):
            raise InputError(
                "the image is {} x {} pixels, but the camera {} x {}".format(*passes.size, camera.width, camera.height)
            )
        if (image := passes.image) is not None:  # the faint stars are then measured at their predicted places
            solver = self._solver_for(ATTEMPTS[0])
            if measured := solver.solve_and_measure(passes.spots(find_brightest_stars), image, passes.displacement):
                return Found(measured, self._tables)
        effort = effort or Effort()
        for search in effort.searches(passes):
            attempt = search.attempt
            guesses_at_lens = attempt.is_cropped or attempt.aspect or attempt.is_for_fisheyes
            if guesses_at_lens or attempt is ATTEMPTS[1]:  # which differs from the first only in its blind effort
                continue
            effort.begin(attempt)
            if (solution := self._solve(search)).solved:
                return Found(solution, self._tables)
            reason = reason if attempt.region else solution.reason
        spots = passes.spots(find_faint)
        reason = f"{what_was_seen(passes)}; {reason}" if reason else too_few(len(spots))
        if effort.ran_out:
            reason += "; the time limit ended the search"
        return Found(unsolved(camera, spots, reason), self._tables)

    def _solve(self, search: Search) -> Solution:
        attempt, passes, region, spots = search
        if attempt is ATTEMPTS[0]:  # so that each row of a table keeps its place
            spots = passes.spots(attempt.finder)
        share = region.width * region.height / (self._camera.width * self._camera.height)
        solver = self._solver_for(attempt, share)
        solution = solver.solve_picture(spots, passes.image, passes.displacement)
        is_fitted = solution.solved and solution.camera is not self._camera
        if is_fitted and solution.stars < FEW_STARS and attempt.finder is find_stars:
            fainter = solver.solve_picture(passes.spots(find_faint), passes.image, passes.displacement)
            return max(solution, fainter, key=lambda found: found.stars)
        return solution

    def _solver_for(self, attempt: Attempt, share: float = 1.0) -> ImageSolver:
        """In a region with that share of the picture, spots are denser than the chance bound assumes."""
        max_chance = attempt.max_chance * max(round(share, 1), 0.1) ** _STARS_OF_WEAK_MATCH
        if (key := (attempt.effort, attempt.blur, max_chance)) not in self._solvers:
            camera = self._camera
            if attempt.blur != 1:
                camera = changed(camera, centroid_sigma_px=min(attempt.blur * optics.fixed(camera).sigma_px, 10))
            self._solvers[key] = ImageSolver(
                camera, self._method, tables=self._tables, max_chance=max_chance, effort=attempt.effort
            )
        return self._solvers[key]
