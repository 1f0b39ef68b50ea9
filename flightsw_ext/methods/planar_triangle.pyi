from numpy.typing import ArrayLike

from flightsw_ext.arrays import Doubles
from flightsw_ext.methods.method import Method

def planar_features(corners: ArrayLike) -> Doubles: ...

class PlanarTriangle(Method): ...
