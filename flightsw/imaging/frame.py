"""One exposure, as a camera sends it."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from flightsw.imaging.raw import AnyImage
from flightsw.imaging.stars import Image
from flightsw.optics.rotation import Doubles


class Window(NamedTuple):
    left: int
    top: int
    pixels: Image  # square, unless cut by the sensor's edge


# Pixels in which stars can be measured, with their left and top: a window, or a whole image.
Regions: TypeAlias = Sequence[tuple[int, int, AnyImage]]


class Frame(NamedTuple):
    """It holds exactly one of three things."""

    time_us: int  # mid-exposure, on the camera's clock
    spots: Doubles | None = None
    windows: list[Window] | None = None
    image: AnyImage | None = None
    covariances: Doubles | None = None  # of the spots, as rows of xx, xy, yy, if the camera gives them
    exposure_s: float = 0.0  # that this very frame had; this and the next two are 0 if the camera does not say
    gain: float = 0.0
    full_scale: int = 0  # the count of a saturated pixel
