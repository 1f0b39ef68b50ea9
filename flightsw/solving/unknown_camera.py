"""Solving pictures whose field of view is given roughly, or hinted at, or not known at all."""

from pathlib import Path
from threading import Lock

from firmware_tables.image import Tables
from flightsw.imaging.passes import Passes, find_faint
from flightsw.imaging.stars import find_stars
from flightsw.optics.camera import Camera, changed
from flightsw.solving.attempts import FEW_STARS, Effort, Search
from flightsw.solving.known_camera import Found
from flightsw.solving.ladder import SearchLimits
from flightsw.solving.refusal import why_unsolved
from flightsw.solving.solution import unsolved
from flightsw.solving.tables import TableSource, tables_for
from flightsw.solving.unknown_lens import UnknownLensSolver, guesses_for

_MIRRORED_EFFORT = 0.5  # since few pictures are
_NEAR_ENOUGH = 1.2  # between a field of view that was given and one that was found


class UnknownCamera:
    def __init__(self, method: str, tables: TableSource) -> None:
        self._method, self._lock = method, Lock()
        self._tables = tables if tables is None or isinstance(tables, Tables) else Tables.open(Path(tables))
        self._solver = UnknownLensSolver(method, self._tables)
        self._blind_solver = self._solver if method in ("auto", "ndsia") else UnknownLensSolver("auto", self._tables)

    def solve(self, passes: Passes, fov_deg: float | None, is_binding: bool, effort: Effort | None = None) -> Found:
        """A field of view that is not binding, such as a header's, is only the first guess."""
        hinted = [] if fov_deg is None else guesses_for(*passes.size, fov_deg)
        effort = effort or Effort()
        if is_binding and self._tables:
            tables_for(hinted[0], self._method, self._tables)  # which says so if they do not suit
        with self._lock:
            if is_binding and (found := self._climb(passes, hinted, [], effort)):
                return found
            is_wanted = not (is_binding and effort.is_quick)
            blind = [guess for guess in guesses_for(*passes.size, None) if is_wanted and self._solver.suits(guess)]
            found = self._climb(passes, [] if is_binding else hinted, blind, effort)
        if not found:
            reason = why_unsolved(passes, effort, _fields_text(fov_deg if is_binding else None, blind))
        elif fov_deg and is_binding and not 1 / _NEAR_ENOUGH < found.solution.camera.fov_deg / fov_deg < _NEAR_ENOUGH:
            found_deg = found.solution.camera.fov_deg
            reason = (
                f"no star pattern at a field of view of {fov_deg:g} degrees, but it solves at {found_deg:.3g} degrees; "
                f"give --fov {found_deg:.3g}, or leave --fov out"
            )
        else:
            return found
        return Found(unsolved([*hinted, *guesses_for(*passes.size, 20)][0], passes.spots(find_faint), reason), None)

    def _climb(self, passes: Passes, hinted: list[Camera], blind: list[Camera], effort: Effort) -> Found | None:
        """Half of the chance of a false fix goes to the hinted guesses, and half is shared among the rest."""
        for search in effort.searches(passes):
            if (attempt := search.attempt).aspect == passes.likeliest_aspect:
                continue
            aspect = attempt.aspect or passes.likeliest_aspect
            trials = [(self._solver, guess, len(hinted), attempt.effort) for guess in hinted]
            for guess in blind:
                share = _MIRRORED_EFFORT if guess.mirrored else 1
                trials.append((self._blind_solver, guess, len(blind), share * attempt.blind_effort))
            for solver, guess, rivals, work in trials:
                if attempt.is_for_fisheyes and guess.projection != "fisheye":
                    continue
                if not effort.has_time():
                    return None
                effort.begin(attempt)
                shaped = guess if aspect == 1 else changed(guess, pixel_aspect=aspect)
                limits = SearchLimits(attempt.max_chance / (2 * rivals), work, hold_axis=False)
                if found := _best_of(solver, search, shaped, limits):
                    return found
        return None


def _best_of(solver: UnknownLensSolver, search: Search, guess: Camera, limits: SearchLimits) -> Found | None:
    if not (found := solver.solve(search, guess, limits)):
        return None
    if found[0].stars < FEW_STARS and search.attempt.finder is find_stars:
        attempt, spots = search.attempt._replace(finder=find_faint), search.passes.lone_spots(find_faint)
        fainter = search._replace(attempt=attempt, spots=search.region.holds(spots))
        other = solver.solve(fainter, guess, limits._replace(effort=attempt.effort))
        found = max(found, other or found, key=lambda one: one[0].stars)
    return Found(*found)


def _fields_text(fov_deg: float | None, blind: list[Camera]) -> str:
    widths_deg = [guess.fov_deg for guess in blind]
    fields = [f"near {fov_deg:g} degrees"] if fov_deg else []
    if len(blind) > 20:
        fields.append(f"from {min(widths_deg):.0f} degrees to a whole fisheye's circle")
    elif blind:
        fields.append(f"from {min(widths_deg):.0f} to {max(widths_deg):.0f} degrees")
    return f"at a field of view {' or '.join(fields) or 'that the tables suit'}"
