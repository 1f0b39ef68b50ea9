from typing import TypeAlias

from numpy.typing import ArrayLike

from flightsw_ext.arrays import Doubles

# Width, height, focal length, aspect, axis x and y, (k1, k2, p1, p2, k3), mirrored.
LensValues: TypeAlias = tuple[int, int, float, float, float, float, tuple[float, ...], bool]

def pixels_of(lens_values: LensValues, rays: ArrayLike) -> Doubles: ...
def rays_of(lens_values: LensValues, pixels: ArrayLike) -> Doubles: ...
