from typing import TypeAlias

from flightsw_ext.arrays import Integers
from flightsw_ext.attitude.estimate import Estimate
from flightsw_ext.match.verifier import Verifier

Optics: TypeAlias = tuple[float, tuple[float, ...]]

VERDICTS: tuple[int, int, int, int]

class Method:
    carries_on: bool
    def __init__(self, verifier: Verifier) -> None: ...
    def configure(
        self, optics: Optics, slack: Optics, max_chance: float, budget: int, hold_axis: bool, shear_share: float = 0
    ) -> None: ...
    def run(self, share: float = 1) -> int: ...
    def expect(self, coarse: Estimate, extra_sigma_rad: float) -> None: ...
    def first_proposal(self) -> Integers: ...
