"""Which of a picture's spots may be stars, and which part of the picture is sky.

Text, lamps and the texture of the ground give spots in bunches, each about as bright as its neighbours. A bright star
is nearly always alone. So the sky is where the lone spots are.
"""

import math
from collections.abc import Callable
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from flightsw.imaging.stars import Image
from flightsw.optics.rotation import Doubles

_BUNCH_RADIUS = 0.02  # of the picture's longer side
_BUNCH_NEIGHBOURS, _ALIKE_MAGNITUDES = 2, 1.5
_DENSEST_SKY = 4  # times the picture's mean density of such spots, as in the Milky Way or a band of sky
_MOST_COMPARED = 1500  # spots; fainter ones are of no use to a search
_TILES, _TILE_SPOTS, _TILE_MARGIN_PX = 4, 40, 16  # along each side; kept from each; and their overlap
_SAME_SPOT_PX = 2
_GROUND_RADII, _GROUND_SAMPLES = (0.004, 0.015), 48  # of the longer side, round a spot
_GOLDEN_ANGLE_RAD = math.pi * (3 - math.sqrt(5))
_CELLS, _LEAST_CELLS, _LEAST_SIDE_CELLS = 16, 24, 3  # along each side of the picture; and of the smallest region
_LAMPS = 200  # of the brightest spots
_CELL_SPOTS = 2  # a cell with more lone spots is no surer to be sky


class Region(NamedTuple):
    left: int
    top: int
    width: int
    height: int

    def holds(self, spots: Doubles) -> Doubles:
        """Those of the spots that lie inside."""
        x, y = spots[:, 0] - self.left + 0.5, spots[:, 1] - self.top + 0.5
        return spots[(x >= 0) & (x < self.width) & (y >= 0) & (y < self.height)]


def lone_spots(spots: Doubles, size: tuple[int, int]) -> Doubles:
    """Those that are not in a bunch, brightest first."""
    spots = spots[np.isfinite(spots[:, :2]).all(axis=1)]
    spots = spots[spots[:, 2].argsort(kind="stable")[:_MOST_COMPARED]]
    is_alike = ~(spots[:, 2] > spots[:, 2:] + _ALIKE_MAGNITUDES)
    neighbours = (is_alike & _are_within(spots, spots, _BUNCH_RADIUS * max(size))).sum(axis=1) - 1
    expected_if_uniform = is_alike.sum(axis=1) * math.pi * (_BUNCH_RADIUS * max(size)) ** 2 / math.prod(size)
    lone: Doubles = spots[neighbours < _BUNCH_NEIGHBOURS + _DENSEST_SKY * expected_if_uniform]
    return lone


def spots_of_each_tile(image: Image, finder: Callable[[Image], Doubles], known: Doubles) -> Doubles:
    """The brightest lone spots of each part of the image, less those that are known already."""
    (height, width), found = image.shape, []
    rows, columns = (pairwise(np.linspace(0, side, _TILES + 1).astype(int).tolist()) for side in image.shape)
    for (top, bottom), (left, right) in product(rows, columns):
        x, y = max(left - _TILE_MARGIN_PX, 0), max(top - _TILE_MARGIN_PX, 0)
        spots = finder(image[y : bottom + _TILE_MARGIN_PX, x : right + _TILE_MARGIN_PX]) + np.array((x, y, 0))
        tile = Region(left, top, right - left, bottom - top)
        found.append(tile.holds(lone_spots(spots, (width, height)))[:_TILE_SPOTS])
    spots = np.vstack(found)
    new: Doubles = spots[~_are_within(spots, known, _SAME_SPOT_PX).any(axis=1)]
    return new


def on_dark_ground(spots: Doubles, image: Image) -> Doubles:
    """Those with the darker surroundings: in orbit the Earth and the craft are brighter than the sky, and so is a town.

    The spots are split in two where the classes differ most, which is Otsu's threshold.
    """
    if len(spots) < 2:
        return spots
    turns = np.arange(_GROUND_SAMPLES) * _GOLDEN_ANGLE_RAD
    radii = np.linspace(*_GROUND_RADII, _GROUND_SAMPLES) * max(image.shape)
    x, y = (spots[:, axis, None] + radii * wave(turns) for axis, wave in enumerate((np.cos, np.sin)))
    ground = np.sort(image[y.clip(0, len(image) - 1).astype(int), x.clip(0, image.shape[1] - 1).astype(int)], axis=1)
    levels = np.log(ground[:, -_GROUND_SAMPLES // 8] - float(ground[:, _GROUND_SAMPLES // 8].min()) + 1)
    ordered, darker = np.sort(levels), np.arange(1, len(spots))
    separation = np.cumsum(ordered - ordered.mean())[:-1] ** 2 / (darker * (len(spots) - darker))
    dark: Doubles = spots[levels <= ordered[separation.argmax()]]
    return dark


def sky_region(lone: Doubles, size: tuple[int, int]) -> Region:
    """Where lone spots are dense."""
    return _most_unlike_the_rest(lone, size, is_denser=True)


def away_from_lamps(lone: Doubles, size: tuple[int, int]) -> Region:
    """Where the brightest spots are sparse: a town at night is as dark as the sky, but its lamps outshine the stars."""
    return _most_unlike_the_rest(lone[:_LAMPS], size, is_denser=False)


def _most_unlike_the_rest(spots: Doubles, size: tuple[int, int], is_denser: bool) -> Region:
    """The rectangle in which the spots are most surely denser than outside it, or sparser, by Poisson's likelihood."""
    counts = np.histogram2d(spots[:, 1], spots[:, 0], _CELLS, [(0, size[1]), (0, size[0])])[0].clip(0, _CELL_SPOTS)
    sums = np.pad(counts.cumsum(axis=0).cumsum(axis=1), (1, 0))
    first, stop = np.triu_indices(_CELLS + 1, _LEAST_SIDE_CELLS)
    bands = sums[stop] - sums[first]
    inside, cells = bands[:, stop] - bands[:, first], np.outer(stop - first, stop - first)
    outside, other_cells = counts.sum() - inside, np.maximum(_CELLS**2 - cells, 1)
    likelihood = inside * np.log(inside / cells + 1e-9) + outside * np.log(outside / other_cells + 1e-9)
    likelihood[(cells < _LEAST_CELLS) | ((inside / cells > outside / other_cells) != is_denser)] = -math.inf
    down, across = np.unravel_index(likelihood.argmax(), likelihood.shape)
    left, right = (int(edge[across]) * size[0] // _CELLS for edge in (first, stop))
    top, bottom = (int(edge[down]) * size[1] // _CELLS for edge in (first, stop))
    return Region(left, top, right - left, bottom - top)


def middle_of_sky(lone: Doubles, size: tuple[int, int]) -> Region:
    """A square of about half the sky's width. A fisheye's axis is near its centre, wherever the image circle lies."""
    low, high = np.percentile(sky_region(lone, size).holds(lone)[:, :2], [5, 95], axis=0)
    (x, y), side = (low + high) / 2, max(round(0.6 * max(high - low)), 1)
    left, top = max(round(x - side / 2), 0), max(round(y - side / 2), 0)
    return Region(left, top, min(side, size[0] - left), min(side, size[1] - top))


def half(axis: int, is_second: bool) -> Callable[[Doubles, tuple[int, int]], Region]:
    """Return a chooser of one half of the picture, for when lights in the other half pass for stars."""

    def region(lone: Doubles, size: tuple[int, int]) -> Region:
        corner, sides = [0, 0], list(size)
        sides[axis] //= 2
        corner[axis] = sides[axis] if is_second else 0
        return Region(corner[0], corner[1], sides[0], sides[1])

    return region


def covered_share(pixels: Doubles, size: tuple[int, int]) -> float:
    """Return the share of the picture within the outline of these pixels, which is taken to be an octagon."""
    axes = np.array([(1, 0), (0, 1), (1, 1), (1, -1)]).T
    grid = np.stack(np.meshgrid(*((np.arange(32) + 0.5) / 32 * side for side in size)), axis=2).reshape(-1, 2) @ axes
    return float(((grid >= (pixels @ axes).min(axis=0)) & (grid <= (pixels @ axes).max(axis=0))).all(axis=1).mean())


def _are_within(spots: Doubles, others: Doubles, reach_px: float) -> "np.typing.NDArray[np.bool_]":
    x, y = (np.subtract.outer(spots[:, axis], others[:, axis], dtype=np.float32) for axis in (0, 1))
    return np.asarray(x * x + y * y < reach_px**2)
