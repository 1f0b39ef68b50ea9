from typing import TypeAlias

from numpy.typing import ArrayLike

from flightsw_ext.arrays import Doubles, Triple

DisplacementValues: TypeAlias = tuple[Triple, Triple, tuple[float, float]]

def apparent_directions(displacement: DisplacementValues, directions: ArrayLike) -> Doubles: ...
