from numpy.typing import ArrayLike

from flightsw_ext.methods.method import Method

class SpSearch(Method):
    def polygon(self, direction: ArrayLike, sine: float) -> int: ...
