from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from flightsw_ext.arrays import Sections

BLOCK_ROWS: int

class NdkvSearch:
    def __init__(self, tables: Sections, name: str) -> None: ...
    def inside(self, low: Sequence[float], high: Sequence[float]) -> NDArray[np.intc]: ...
