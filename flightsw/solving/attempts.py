"""The ladder of attempts on one picture, the cheapest and likeliest first.

An attempt is a way of finding spots, a region of the picture to take them from, and what may be assumed of the lens. A
region is searched as if it were a whole picture, cut from the larger one. All attempts share one chance of a false fix.
"""

import math
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from flightsw.imaging.passes import PIXEL_ASPECTS, Passes, SpotFinder, find_broad, find_faint
from flightsw.imaging.sky_regions import Region, away_from_lamps, half, middle_of_sky, sky_region
from flightsw.imaging.stars import find_sharp_stars, find_stars, find_stars_among_hits
from flightsw.optics.rotation import Doubles
from flightsw.solving.ladder import LEAST_STARS, MAX_CHANCE

FEW_STARS = 15  # with fewer, the sensitive pass is run too in the hope of a firmer fit


class Attempt(NamedTuple):
    name: str  # for the user
    finder: SpotFinder
    effort: float  # for a known camera, or each guess at a given field of view
    blind_effort: float  # for each guess, when there are fifty
    region: Callable[[Doubles, tuple[int, int]], Region] | None = None  # from the lone spots and the picture's size
    choice: Callable[[Passes, SpotFinder], Doubles] = Passes.lone_spots  # among the spots that are found
    blur: float = 1.0  # multiplies the centroid noise that is expected
    is_cropped: bool = False  # the optical axis may be anywhere
    aspect: float | None = None  # of the pixels, in the place of the likeliest

    @property
    def max_chance(self) -> float:
        """This attempt's share of the chance of a false fix. Each attempt may be made on the negative too."""
        return MAX_CHANCE / (2 * len(ATTEMPTS) + 1)

    @property
    def is_for_fisheyes(self) -> bool:
        """The optical axis is then taken to be at the centre of the region, and not of the picture."""
        return self.region is middle_of_sky


ATTEMPTS = (
    Attempt("clear spots", find_stars, 4, 0.03),
    Attempt("clear spots", find_stars, 4, 0.4),
    Attempt("faint spots", find_faint, 4, 0.4),
    Attempt("the middle of a fisheye's circle", find_stars, 10, 3, middle_of_sky),
    Attempt("the part that looks like sky", find_stars, 10, 1, sky_region),
    Attempt("the darker part", find_stars, 10, 1, sky_region, Passes.dark_ground_spots),
    Attempt("the part with no bright lamps", find_stars, 10, 1, away_from_lamps),
    *(Attempt("pixels that are not square", find_stars, 4, 0.3, aspect=aspect) for aspect in PIXEL_ASPECTS),
    Attempt("blurred stars", find_broad, 10, 1, blur=2.5),
    Attempt("stars as sharp as hot pixels", find_sharp_stars, 10, 0.4),
    Attempt("stars among particle hits", find_stars_among_hits, 10, 0.4),
    Attempt("a picture cut from a larger one", find_stars, 10, 0.8, blur=2, is_cropped=True),
    *(Attempt("each half", find_stars, 4, 0.4, half(axis, second)) for axis in (1, 0) for second in (False, True)),
    Attempt("the middle of a fisheye's circle", find_faint, 10, 3, middle_of_sky, blur=2),
    Attempt("the part that looks like sky", find_faint, 10, 1, sky_region, blur=2),
    Attempt("the darker part", find_faint, 10, 1, sky_region, Passes.dark_ground_spots, blur=2),
    Attempt("rough centroids", find_faint, 10, 1, blur=4),
    Attempt("a long search", find_stars, 50, 6, away_from_lamps),
    Attempt("a long search", find_stars, 50, 4, sky_region, Passes.dark_ground_spots),
    Attempt("a long search", find_faint, 50, 3),
    Attempt("a long search", find_stars, 50, 2, choice=Passes.spots),
)
_QUICK_ATTEMPTS = 3


class Search(NamedTuple):
    """An attempt, on a picture or on its negative."""

    attempt: Attempt
    passes: Passes
    region: Region
    spots: Doubles  # those in the region, in the whole picture's pixels


class Effort:
    """How far up the ladder to go for one picture. It keeps what has been tried, and tells `on_attempt` of each."""

    def __init__(
        self, limit_s: float | None = None, on_attempt: Callable[[str], None] | None = None, *, is_quick: bool = False
    ) -> None:
        self.is_quick, self.limit_s, self.ran_out = is_quick, limit_s, False
        self.tried: list[str] = []
        self._deadline_s, self._on_attempt = time.monotonic() + (limit_s or math.inf), on_attempt

    def has_time(self) -> bool:
        self.ran_out = time.monotonic() > self._deadline_s
        return not self.ran_out

    def begin(self, attempt: Attempt) -> None:
        if attempt.name not in self.tried:
            self.tried.append(attempt.name)
        if self._on_attempt:
            self._on_attempt(attempt.name)

    def searches(self, passes: Passes) -> Iterator[Search]:
        """Yield each search that has enough spots, unless an earlier one had the same spots and as much effort."""
        covered: dict[object, tuple[float, float]] = {}
        for attempt in ATTEMPTS[: _QUICK_ATTEMPTS if self.is_quick else None]:
            for search in _searches(attempt, passes):
                kind = (search.spots.tobytes(), search.region, attempt.blur, attempt.aspect, attempt.is_cropped)
                if covered.get(kind, (0, 0)) < (attempt.effort, attempt.blind_effort):
                    covered[kind] = (attempt.effort, attempt.blind_effort)
                    yield search
            if not self.has_time():
                return


def _searches(attempt: Attempt, picture: Passes) -> Iterator[Search]:
    """Yield the attempt on the picture, and then on its negative, which is made only if the first search fails."""
    for is_negative in (False, True):
        if not (passes := picture.negative if is_negative else picture):
            return
        spots = attempt.choice(passes, attempt.finder)
        region = Region(0, 0, *passes.size)
        if attempt.region and len(region.holds(spots)) >= LEAST_STARS:
            spots = (region := attempt.region(region.holds(spots), passes.size)).holds(spots)
        if len(spots) >= LEAST_STARS:
            yield Search(attempt, passes, region, spots)
