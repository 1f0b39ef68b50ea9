from typing import Literal

from numpy.typing import ArrayLike

from flightsw_ext.arrays import Doubles

def attitude(
    method: Literal["quest", "q-method", "triad"], rays: ArrayLike, stars: ArrayLike, sigmas_rad: ArrayLike
) -> tuple[Doubles, Doubles]: ...
