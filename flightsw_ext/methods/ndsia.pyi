from numpy.typing import ArrayLike

from flightsw_ext.arrays import Doubles
from flightsw_ext.methods.method import Method

def dihedral_angles(corners: ArrayLike) -> Doubles: ...

class Ndsia(Method): ...
