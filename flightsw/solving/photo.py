"""Solving a picture: ever more searching passes of star finding, on a known camera or on guesses at one."""

from collections.abc import Iterator
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from threading import Lock
from typing import NamedTuple

from firmware_tables.errors import InputError
from firmware_tables.image import Tables
from flightsw.config import require_type
from flightsw.imaging.passes import HALVES, PIXEL_ASPECTS, Finder, Passes, find_broad, find_faint
from flightsw.imaging.raw import AnyImage
from flightsw.imaging.stars import find_brightest_stars, find_sharp_stars, find_stars, find_stars_among_hits
from flightsw.optics.camera import Camera, changed
from flightsw.optics.observer import displacement_at
from flightsw.solving import optics
from flightsw.solving.image_solver import ImageSolver
from flightsw.solving.ladder import LEAST_STARS, MAX_CHANCE, Limits
from flightsw.solving.methods import method_name
from flightsw.solving.solution import Solution, unsolved
from flightsw.solving.solver import too_few
from flightsw.solving.tables import TableSource, tables_for
from flightsw.solving.unknown_lens import UnknownLensSolver, guesses_for

_PLENTY = 15  # stars; with fewer, the sensitive pass is run too in the hope of a firmer fit


class _Attempt(NamedTuple):
    finder: Finder
    effort: float  # for a known camera, or each guess at a given field of view
    blind_effort: float  # for each guess when there are forty
    blur: float = 1.0  # multiplies the centroid noise that is expected
    is_cropped: bool = False  # the optical axis may be anywhere
    aspect: float | None = None  # of the pixels, in the place of the likeliest

    @property
    def max_chance(self) -> float:
        """Attempts share the chance of a false fix, and each may be made on the negative too."""
        return MAX_CHANCE / (2 * len(_ATTEMPTS) + 1) / (_HALF_CROWDING if self.finder in HALVES else 1)


_ATTEMPTS = (
    _Attempt(find_stars, 4, 0.4),
    _Attempt(find_faint, 4, 0.4),
    *(_Attempt(find_stars, 4, 0.4, aspect=aspect) for aspect in PIXEL_ASPECTS),
    _Attempt(find_broad, 10, 1, blur=2.5),
    _Attempt(find_sharp_stars, 10, 0.4),
    _Attempt(find_stars_among_hits, 10, 0.4),
    _Attempt(find_stars, 10, 0.8, blur=2, is_cropped=True),
    *(_Attempt(half, 4, 0.4) for half in HALVES),
    _Attempt(find_faint, 10, 1, blur=4),
    _Attempt(find_faint, 50, 4),
    _Attempt(find_stars, 50, 3),
)
_QUICK_ATTEMPTS = 2
_MIRRORED_EFFORT = 0.5  # since few pictures are
_NEAR_ENOUGH = 1.2  # between a field of view that was given and one that was found
# In half of the image spots are twice as dense as the bound assumes. A match that only just passes has about ten stars.
_HALF_CROWDING = 2**10


class Found(NamedTuple):
    solution: Solution
    tables: Tables | None  # None if no search was made


def _attempts(passes: Passes, is_quick: bool) -> Iterator[tuple[_Attempt, Passes]]:
    """Those that have enough spots. Whether the picture may be a negative is asked only when one has failed."""
    tried: dict[object, float] = {}  # the most effort that each search has had
    for attempt in _ATTEMPTS[: _QUICK_ATTEMPTS if is_quick else None]:
        spots = passes.spots(attempt.finder)
        if (
            len(spots) >= LEAST_STARS
            and tried.get(search := (spots.tobytes(), attempt.blur, attempt.aspect), 0) < attempt.effort
        ):
            tried[search] = attempt.effort
            yield attempt, passes
        if (negative := passes.negative) and len(negative.spots(attempt.finder)) >= LEAST_STARS:
            yield attempt, negative


def _found_text(passes: Passes) -> str:
    if passes.image is None:
        return f"read {len(passes.spots(find_stars))} spots"
    clear, faint = (len(passes.spots(finder)) for finder in (find_stars, find_faint))
    return f"found {clear} clear spots, and {faint} with the sensitive pass"


class KnownCamera:
    """Pictures from one camera. The solvers are made when they are first needed, and kept."""

    def __init__(self, camera: Camera, method: str, tables: TableSource) -> None:
        self._camera, self._method = camera, method
        self._tables = tables_for(camera, method, tables)
        self._solvers: dict[tuple[float, ...], ImageSolver] = {}

    def solve(self, passes: Passes, is_quick: bool = False) -> Found:
        camera, reason = self._camera, None
        if passes.size != (camera.width, camera.height):
            raise InputError(
                "the image is {} x {} pixels, but the camera {} x {}".format(*passes.size, camera.width, camera.height)
            )
        if (image := passes.image) is not None:  # the faint stars are then measured at their predicted places
            solver = self._solver_for(_ATTEMPTS[0])
            if measured := solver.solve_and_measure(passes.spots(find_brightest_stars), image, passes.displacement):
                return Found(measured, self._tables)
        for attempt, seen in _attempts(passes, is_quick):
            if attempt.is_cropped or attempt.aspect:
                continue
            solution = self._solver_for(attempt).solve_picture(
                seen.spots(attempt.finder), seen.image, passes.displacement
            )
            if solution.solved:
                if solution.stars < _PLENTY and attempt.finder is find_stars and solution.camera is not camera:
                    fainter = self._solver_for(attempt).solve_picture(
                        seen.spots(find_faint), seen.image, passes.displacement
                    )
                    solution = max(solution, fainter, key=lambda found: found.stars)
                return Found(solution, self._tables)
            reason = f"{_found_text(passes)}; {solution.reason}"
        spots = passes.spots(find_faint)
        return Found(unsolved(camera, spots, reason or too_few(len(spots))), self._tables)

    def _solver_for(self, attempt: _Attempt) -> ImageSolver:
        if (key := (attempt.effort, attempt.blur, attempt.max_chance)) not in self._solvers:
            camera = self._camera
            if attempt.blur != 1:
                camera = changed(camera, centroid_sigma_px=min(attempt.blur * optics.fixed(camera).sigma_px, 10))
            self._solvers[key] = ImageSolver(
                camera,
                self._method,
                tables=self._tables,
                max_chance=attempt.max_chance,
                effort=attempt.effort,
            )
        return self._solvers[key]


class UnknownCamera:
    """Pictures whose field of view is given roughly, or hinted at, or not known at all."""

    def __init__(self, method: str, tables: TableSource) -> None:
        self._method, self._lock = method, Lock()
        self._tables = tables if tables is None or isinstance(tables, Tables) else Tables.open(Path(tables))
        self._solver = UnknownLensSolver(method, self._tables)
        self._blind_solver = self._solver if method in ("auto", "ndsia") else UnknownLensSolver("auto", self._tables)

    def solve(self, passes: Passes, fov_deg: float | None, is_binding: bool, is_quick: bool = False) -> Found:
        """A field of view that is not binding, such as a header's, is only the first guess."""
        hinted = guesses_for(*passes.size, fov_deg) if fov_deg is not None else []
        if is_binding and self._tables:
            tables_for(hinted[0], self._method, self._tables)  # which says so if they do not suit
        with self._lock:
            if is_binding and (found := self._search(passes, hinted, [], is_quick)):
                return found
            is_wanted = not (is_binding and is_quick)
            blind = [guess for guess in guesses_for(*passes.size, None) if is_wanted and self._solver.suits(guess)]
            found = self._search(passes, [] if is_binding else hinted, blind, is_quick)
        if found and not (fov_deg and is_binding and _is_far(found.solution.camera.fov_deg, fov_deg)):
            return found
        reason = _why(passes, fov_deg if is_binding else None, found)
        return Found(unsolved([*hinted, *guesses_for(*passes.size, 20)][0], passes.spots(find_faint), reason), None)

    def _search(self, passes: Passes, hinted: list[Camera], blind: list[Camera], is_quick: bool) -> Found | None:
        """Half of the chance of a false fix goes to the hinted guesses, and half is shared among the rest."""
        for attempt, seen in _attempts(passes, is_quick):
            if attempt.aspect == passes.likeliest_aspect:
                continue
            groups = ((self._solver, hinted, attempt.effort), (self._blind_solver, blind, attempt.blind_effort))
            for solver, guesses, effort in groups:
                for guess in _with_aspect(guesses, attempt.aspect or passes.likeliest_aspect):
                    share = _MIRRORED_EFFORT if guess.mirrored and guesses is blind else 1
                    limits = Limits(attempt.max_chance / (2 * len(guesses)), share * effort, hold_axis=False)
                    prior = optics.guessed(guess, attempt.blur, attempt.is_cropped)
                    if not (
                        found := solver.solve(seen.spots(attempt.finder), guess, prior, limits, passes.displacement)
                    ):
                        continue
                    if found[0].stars < _PLENTY and attempt.finder is find_stars:
                        fainter = solver.solve(
                            seen.spots(find_faint),
                            guess,
                            prior,
                            limits._replace(effort=attempt.effort),
                            passes.displacement,
                        )
                        found = max(found, fainter or found, key=lambda one: one[0].stars)
                    return Found(*found)
        return None


def _with_aspect(guesses: list[Camera], aspect: float) -> list[Camera]:
    return guesses if aspect == 1 else [changed(guess, pixel_aspect=aspect) for guess in guesses]


def _is_far(found_deg: float, given_deg: float) -> bool:
    return not 1 / _NEAR_ENOUGH < found_deg / given_deg < _NEAR_ENOUGH


def _why(passes: Passes, fov_deg: float | None, elsewhere: Found | None) -> str:
    clear = len(passes.spots(find_stars))
    if elsewhere:
        found_deg = elsewhere.solution.camera.fov_deg
        return (
            f"no star pattern at a field of view of {fov_deg:g} degrees, but it solves at {found_deg:.3g} degrees; "
            f"give --fov {found_deg:.3g}, or leave --fov out"
        )
    if (most := max(clear, len(passes.spots(find_faint)))) < LEAST_STARS:
        return too_few(most)
    advice = "lengthen the exposure or raise the gain" if clear < 10 else "give --dark if many are hot pixels"
    where = "at any field of view" if fov_deg is None else f"at a field of view near {fov_deg:g} degrees"
    return f"{_found_text(passes)}, but no star pattern {where}, mirrored or not; check the focus, and {advice}"


@lru_cache(2)
def _kept(camera: Camera | None, method: str) -> KnownCamera | UnknownCamera:
    return KnownCamera(camera, method, None) if camera else UnknownCamera(method, None)


def solve_image(
    image: AnyImage,
    camera: Camera | None = None,
    *,
    fov_deg: float | None = None,
    method: str = "auto",
    tables: TableSource = None,
    date: datetime | str | None = None,
) -> Solution:
    """Solve a 2-D uint8 or uint16 image or a `RawImage`, given a camera, a field of view within 10%, or neither.

    With no camera, the lens is fitted, a mirrored image is recognised (see `solution.camera`), and the quaternion's +Z
    is the image centre.
    """
    require_type("the camera", camera, (Camera, type(None)), "a Camera; give a field of view as fov_deg")
    if camera and fov_deg is not None:
        raise InputError("give either a camera or a field of view, not both")
    passes, method = Passes.of_image(image), method_name(method)
    passes.displacement = displacement_at(date)
    if tables is None:
        solver = _kept(camera, method)
    else:  # the file may have changed since the last call
        solver = KnownCamera(camera, method, tables) if camera else UnknownCamera(method, tables)
    if isinstance(solver, KnownCamera):
        return solver.solve(passes).solution
    return solver.solve(passes, fov_deg, is_binding=fov_deg is not None).solution
