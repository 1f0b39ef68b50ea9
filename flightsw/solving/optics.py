"""What a search may assume of the camera: its centroid noise, and a prior sigma for each term that it fits."""

import math
from typing import NamedTuple

from flightsw.optics.camera import Camera


class Optics(NamedTuple):
    sigma_px: float
    prior_sigmas: tuple[float, ...] = ()  # log focal length, axis x, axis y, k1, k2


def fixed(camera: Camera) -> Optics:
    """The camera is as its file says. Unmeasured noise is taken to be that of a cheap lens."""
    return Optics(camera.centroid_sigma_px or max(0.4, max(camera.width, camera.height) / 3500))


def drifted(camera: Camera) -> Optics:
    """Launch or heat has moved the focal length by up to 12%, and the axis by a few percent of the sensor."""
    axis_px = 0.012 * max(camera.width, camera.height)
    return Optics(fixed(camera).sigma_px, (0.055, axis_px, axis_px))


def rough(camera: Camera) -> Optics:
    """Only the field of view is known, and that roughly: distortion is fitted too."""
    size_px = max(camera.width, camera.height)
    corner2 = (math.hypot(camera.width, camera.height) / 2 / camera.focal_length_px) ** 2
    k1 = max(0.1, 0.005 / corner2)  # half a percent at the corner of even a narrow field
    sigma_px = max(0.5, size_px / 2800, 1.5 * (camera.centroid_sigma_px or 0))
    return Optics(sigma_px, (0.07, 0.02 * size_px, 0.02 * size_px, k1, 0.6 * k1 / corner2))


def guessed(camera: Camera, blur: float, is_cropped: bool) -> Optics:
    """As `rough`, with that many times the noise, and for a crop with the axis anywhere near the picture."""
    sigma_px, (focal, axis_px, _, *bends) = rough(camera)
    axis_px = 0.3 * max(camera.width, camera.height) if is_cropped else axis_px
    return Optics(blur * sigma_px, (focal, axis_px, axis_px, *bends))


def near_fisheye_axis(whole: Optics, middle: Camera) -> Optics:
    """For the middle of a fisheye's circle. That is found only roughly, and the lens bends little there."""
    axis_px = 0.08 * max(middle.width, middle.height)
    return Optics(whole.sigma_px, (whole.prior_sigmas[0], axis_px, axis_px, 0.05, 0.01))


def axis_reach_px(camera: Camera) -> float:
    """The furthest that the axis can be from its stated place: four sigmas of the roughest prior."""
    return 4 * rough(camera).prior_sigmas[1]
