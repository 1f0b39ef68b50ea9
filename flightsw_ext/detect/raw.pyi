import numpy as np
from numpy.typing import NDArray

def row_bytes(width: int, bits: int, shift: int, is_packed: bool) -> int: ...

class RawBuffer:
    def __init__(
        self,
        data: NDArray[np.uint8],
        width: int,
        height: int,
        stride: int,
        layout: tuple[int, bool, bool, int, int],
        left: int = 0,
    ) -> None: ...
    @property
    def _bytes(self) -> NDArray[np.uint8]: ...
    def _grey(self, left: int, top: int, width: int, height: int) -> NDArray[np.uint16]: ...

class Binner:
    def __init__(self, height: int, width: int, binning: int) -> None: ...
    @property
    def binned(self) -> NDArray[np.uint16]: ...
    def apply(self, image: RawBuffer) -> NDArray[np.uint16]: ...
