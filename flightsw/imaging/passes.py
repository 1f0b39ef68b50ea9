"""One picture's spots, by each way of finding them. A pass is run when it is first asked for."""

from collections.abc import Callable
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np

from flightsw.imaging.raw import AnyImage, RawImage
from flightsw.imaging.sky_regions import lone_spots, on_dark_ground, spots_of_each_tile
from flightsw.imaging.stars import MOST_STARS, check_array, find_broad_stars, find_stars
from flightsw.optics.observer import NO_DISPLACEMENT
from flightsw.optics.rotation import Doubles

SpotFinder: TypeAlias = Callable[[AnyImage], Doubles]

_BINNED_SIDE_PX = 900
_SAMPLED_ROWS = 64
# A pixel's width over its height: square, as in PAL and NTSC video, and binned along one axis.
PIXEL_ASPECTS = (1.0, 59 / 54, 10 / 11, 0.5, 2.0)
_VIDEO_ASPECTS = {(720, 576): 59 / 54, (704, 576): 59 / 54, (720, 480): 10 / 11, (704, 480): 10 / 11}
_NO_SPOTS = np.empty((0, 3))


def find_faint(image: AnyImage) -> Doubles:
    return find_stars(image, sensitive=True)


def find_broad(image: AnyImage) -> Doubles:
    return find_broad_stars(np.asarray(image), max(2, round(max(image.shape) / _BINNED_SIDE_PX)))


class Passes:
    """With no image, every pass gives the spots of a list."""

    displacement = NO_DISPLACEMENT  # of the picture's stars, by its date and site

    def __init__(self, size: tuple[int, int], spots: Doubles, image: AnyImage | None = None) -> None:
        self.size, self.image, self._listed = size, image, spots
        self.likeliest_aspect = _VIDEO_ASPECTS.get(size, 1.0)
        self._spots: dict[SpotFinder, Doubles] = {}
        self._even: dict[SpotFinder, Doubles] = {}
        self._lone: dict[SpotFinder, Doubles] = {}

    @classmethod
    def of_image(cls, image: AnyImage) -> Self:
        if not isinstance(image, RawImage):
            check_array(image := np.asarray(image))
        return cls((image.shape[1], len(image)), _NO_SPOTS, image)

    def spots(self, finder: SpotFinder) -> Doubles:
        if finder not in self._spots:
            self._spots[finder] = self._listed if self.image is None else finder(self.image)
        return self._spots[finder]

    def even_spots(self, finder: SpotFinder) -> Doubles:
        """If the list is full, each part of the picture adds its own, so that no bright clutter can crowd them out."""
        if finder not in self._even:
            spots = self.spots(finder)
            if self.image is not None and len(spots) == MOST_STARS and finder is not find_broad:
                spots = np.vstack([spots, spots_of_each_tile(np.asarray(self.image), finder, spots)])
            self._even[finder] = spots
        return self._even[finder]

    def lone_spots(self, finder: SpotFinder) -> Doubles:
        """Of the even spots, those that are in no bunch."""
        if finder not in self._lone:
            self._lone[finder] = lone_spots(self.even_spots(finder), self.size)
        return self._lone[finder]

    def dark_ground_spots(self, finder: SpotFinder) -> Doubles:
        """Of the lone spots, those in the darker part of the picture."""
        spots = self.lone_spots(finder)
        return spots if self.image is None else on_dark_ground(spots, np.asarray(self.image))

    @cached_property
    def negative(self) -> "Passes | None":
        """The picture inverted, if it may hold dark stars: its sky is nearer its brightest pixel than its darkest."""
        if (image := self.image) is None or isinstance(image, RawImage) or not image.size:
            return None
        darkest, brightest = int(image.min()), int(image.max())
        is_light = image[:: len(image) // _SAMPLED_ROWS + 1].mean() > (darkest + brightest) / 2
        return Passes.of_image(image.dtype.type(brightest) - image) if is_light else None
