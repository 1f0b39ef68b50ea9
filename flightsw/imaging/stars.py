"""Finding stars in an image."""

import math
import threading
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from firmware_tables.errors import InputError
from flightsw.imaging.raw import AnyImage, RawImage, parts_of
from flightsw.optics.rotation import Doubles
from flightsw_ext.detect.finder import SIDE_LIMIT, Finder
from flightsw_ext.detect.raw import Binner
from flightsw_ext.detect.soften import Softener
from flightsw_ext.detect.windows import WindowReader

Image: TypeAlias = NDArray[Any]

PIXEL_LIMIT = 200_000_000
MOST_STARS = 512
MAGNITUDE_SPAN = 30  # wider than from the Sun to any star that a tracker sees
_FEW_STARS = range(3, 12)  # with fewer still, the camera is blinded
_ENOUGH_STARS = 32
_MOST_UNBINNED_PIXELS = 2_500_000  # on a larger sensor the pixels are so small that a star covers several
_FAST_SIGMAS = 6.0
_SENSITIVE_SIGMAS = 4.2


def check_size(width: int, height: int, origin: object, most_pixels: int = PIXEL_LIMIT) -> None:
    if width * height > most_pixels or max(width, height) > SIDE_LIMIT:
        raise InputError(
            f"{origin} is {width} x {height} pixels, over the limit of {most_pixels:,} in all and {SIDE_LIMIT:,} a side"
        )


def check_array(image: Image) -> None:
    if image.ndim != 2 or image.dtype.kind != "u" or image.itemsize > 2:
        raise InputError(f"an image must be a 2-D uint8 or uint16 array, not {image.dtype} of shape {image.shape}")


def look_like_fluxes(magnitudes: Doubles) -> bool:
    known = magnitudes[np.isfinite(magnitudes) & (magnitudes != 99)]  # which is SExtractor's mark for none
    return len(known) >= 4 and bool(np.median(known) > 0 and np.ptp(known) > MAGNITUDE_SPAN)


class _Workspace(threading.local):
    """Each thread keeps the work space for the image size that it last saw."""

    finder: Finder | None = None
    softener: Softener | None = None
    binner: Binner | None = None
    _binner_for: object = None

    def __init__(self) -> None:
        self.windows = WindowReader()

    def finder_for(self, image: Image) -> Finder:
        check_array(image)
        if self.finder is None or self.finder.shape != image.shape:
            check_size(image.shape[1], image.shape[0], "the image")
            self.finder, self.softener = Finder(*image.shape), None
        return self.finder

    def binned(self, image: RawImage, binning: int) -> Image:
        if self.binner is None or self._binner_for != (image.shape, binning):
            self.binner, self._binner_for = Binner(*image.shape, binning), (image.shape, binning)
        return self.binner.apply(image)


_workspace = _Workspace()


def _search(
    image: AnyImage,
    wanted: int = MOST_STARS,
    *,
    sensitive: bool = False,
    keeps_sharp: bool = False,
    drops_hits: bool = False,
) -> Doubles:
    """A mosaic, or a large raw image, is searched binned 2 x 2, and its stars are then measured at full resolution."""
    binning = 1
    if isinstance(image, RawImage):
        binning = 2 if parts_of(image)[1].is_bayer or math.prod(image.shape) > _MOST_UNBINNED_PIXELS else 1
        plane = _workspace.binned(image, binning)
    else:
        plane = np.asarray(image)
    finder = _workspace.finder_for(plane)
    if sensitive:
        _workspace.softener = _workspace.softener or Softener(*plane.shape)
        finder.search(_workspace.softener.apply(plane), _SENSITIVE_SIGMAS, True, wanted)
    else:
        finder.search(plane, _FAST_SIGMAS, keeps_sharp, wanted, drops_hits)
    spots = finder.found()
    if isinstance(image, RawImage) and binning > 1:
        spots[:, :2] = spots[:, :2] * binning + (binning - 1) / 2
        _workspace.windows.sharpen(image, spots)
    return spots


def find_stars(image: AnyImage, *, sensitive: bool = False) -> Doubles:
    """Rows of x, y, magnitude for the brightest 512 stars or fewer, in a 2-D uint8 or uint16 image or a `RawImage`.

    `sensitive` first removes banding and smooths the noise. It is slower, and reaches fainter stars.
    """
    return _search(image, sensitive=sensitive)


def find_brightest_stars(image: AnyImage) -> Doubles:
    """Enough to name the stars by, in less time than it takes to measure them all."""
    return _search(image, _ENOUGH_STARS)


def find_stars_among_hits(image: AnyImage) -> Doubles:
    """As `find_stars`, but in a crowded image the peaks too sharp to have come through the optics are passed over."""
    return _search(image, drops_hits=True)


def find_enough_stars(image: AnyImage) -> Doubles:
    """For a stream of frames: the sensitive pass only when the fast one finds some stars, but few."""
    spots = find_stars(image)
    return find_stars(image, sensitive=True) if len(spots) in _FEW_STARS else spots


def find_sharp_stars(image: AnyImage) -> Doubles:
    """Keeps what looks like a hot pixel, for optics that put a whole star on one."""
    return _search(image, keeps_sharp=True)


def find_broad_stars(image: Image, binning: int) -> Doubles:
    """A sensitive search of the binned image, for stars that are defocused, trailed or oversampled."""
    height, width = image.shape[0] // binning, image.shape[1] // binning
    blocks = image[: height * binning, : width * binning].reshape(height, binning, width, binning)
    sums = blocks.sum(axis=(1, 3), dtype=np.uint32)
    spots = find_stars((sums // (int(sums.max(initial=0)) // 65536 + 1)).astype(np.uint16), sensitive=True)
    spots[:, :2] = spots[:, :2] * binning + (binning - 1) / 2
    return spots
