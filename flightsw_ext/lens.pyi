from typing import TypeAlias

from numpy.typing import ArrayLike

from flightsw_ext.arrays import Doubles

# Width, height, focal length, aspect, axis x and y, the distortion's terms, mirrored, fisheye.
LensValues: TypeAlias = tuple[int, int, float, float, float, float, tuple[float, ...], bool, bool]

def pixels_of(lens_values: LensValues, rays: ArrayLike) -> Doubles: ...
def rays_of(lens_values: LensValues, pixels: ArrayLike) -> Doubles: ...
