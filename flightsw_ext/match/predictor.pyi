from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import NDArray

from flightsw_ext.arrays import Doubles, Triple
from flightsw_ext.lens import LensValues
from flightsw_ext.match.apparent import DisplacementValues

class StarPredictor:
    def __init__(self, tables: Mapping[str, NDArray[Any]], lens_values: LensValues, line_time_s: float) -> None: ...
    def stars(
        self,
        quaternion: Sequence[float] | Doubles,
        rate_rad_s: Triple,
        most: int,
        displacement: DisplacementValues = ...,
    ) -> Doubles: ...
