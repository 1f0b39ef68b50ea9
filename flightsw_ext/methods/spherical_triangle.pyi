from numpy.typing import ArrayLike

from flightsw_ext.arrays import Doubles
from flightsw_ext.methods.method import Method

def spherical_features(corners: ArrayLike) -> Doubles: ...

class SphericalTriangle(Method): ...
