"""Finding stars in an image."""

import threading
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from firmware_tables.errors import InputError
from flightsw.optics.rotation import Doubles
from flightsw_ext.detect.finder import SIDE_LIMIT, Finder
from flightsw_ext.detect.soften import Softener

Image: TypeAlias = NDArray[Any]

PIXEL_LIMIT = 200_000_000
MOST_STARS = 512
MAGNITUDE_SPAN = 30  # wider than from the Sun to any star that a tracker sees
_FEW_STARS = range(3, 12)  # with fewer still, the camera is blinded
_ENOUGH_STARS = 32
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

    def finder_for(self, image: Image) -> Finder:
        check_array(image)
        if self.finder is None or self.finder.shape != image.shape:
            check_size(image.shape[1], image.shape[0], "the image")
            self.finder, self.softener = Finder(*image.shape), None
        return self.finder


_workspace = _Workspace()


def find_stars(image: Image, *, sensitive: bool = False) -> Doubles:
    """Rows of x, y, magnitude for the brightest 512 stars or fewer, in a 2-D uint8 or uint16 image.

    `sensitive` first removes banding and smooths the noise. It is slower, and reaches fainter stars.
    """
    image = np.asarray(image)
    finder = _workspace.finder_for(image)
    if sensitive:
        _workspace.softener = _workspace.softener or Softener(*image.shape)
        finder.search(_workspace.softener.apply(image), _SENSITIVE_SIGMAS, True, MOST_STARS)
    else:
        finder.search(image, _FAST_SIGMAS, False, MOST_STARS)
    return finder.found()


def find_brightest_stars(image: Image) -> Doubles:
    """Enough to name the stars by, in less time than it takes to measure them all."""
    finder = _workspace.finder_for(image)
    finder.search(image, _FAST_SIGMAS, False, _ENOUGH_STARS)
    return finder.found()


def find_stars_among_hits(image: Image) -> Doubles:
    """As `find_stars`, but in a crowded image the peaks too sharp to have come through the optics are passed over."""
    finder = _workspace.finder_for(image := np.asarray(image))
    finder.search(image, _FAST_SIGMAS, False, MOST_STARS, True)
    return finder.found()


def find_enough_stars(image: Image) -> Doubles:
    """For a stream of frames: the sensitive pass only when the fast one finds some stars, but few."""
    spots = find_stars(image)
    return find_stars(image, sensitive=True) if len(spots) in _FEW_STARS else spots


def find_sharp_stars(image: Image) -> Doubles:
    """Keeps what looks like a hot pixel, for optics that put a whole star on one."""
    finder = _workspace.finder_for(image)
    finder.search(image, _FAST_SIGMAS, True, MOST_STARS)
    return finder.found()


def find_broad_stars(image: Image, binning: int) -> Doubles:
    """A sensitive search of the binned image, for stars that are defocused, trailed or oversampled."""
    height, width = image.shape[0] // binning, image.shape[1] // binning
    blocks = image[: height * binning, : width * binning].reshape(height, binning, width, binning)
    sums = blocks.sum(axis=(1, 3), dtype=np.uint32)
    spots = find_stars((sums // (int(sums.max(initial=0)) // 65536 + 1)).astype(np.uint16), sensitive=True)
    spots[:, :2] = spots[:, :2] * binning + (binning - 1) / 2
    return spots
