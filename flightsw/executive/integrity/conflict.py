"""What two heads' comparisons have shown so far, and what each head's own frames leave room for."""

import math

from flightsw.executive.estimation.alignment import Comparison
from flightsw.executive.integrity import faults
from flightsw.executive.integrity.faults import STRONGEST_FRAME, Hypothesis
from flightsw.optics import rotation
from flightsw_ext.attitude.estimate import Covariance, isotropic

ANY_TURN = isotropic(math.pi**2)


class Pair:
    def __init__(self, first: int, second: int) -> None:
        self.heads = (first, second)
        self.conflict: Hypothesis | None = None  # its turn is from the second head to the first, about the body's axes
        self.is_disputed = False  # the conflict is confirmed, and nothing shows who is right
        self.agreed_s = self.used_s = -math.inf  # when they last agreed, and last served the alignment
        self.began_s = self.steady_since_s = math.inf  # of the conflict
        self._room = {first: ANY_TURN, second: ANY_TURN}  # for a step of each head since they last agreed

    def other(self, head: int) -> int:
        return sum(self.heads) - head

    def note_room(self, head: int, room: Covariance) -> None:
        self._room[head] += room

    def may_have_stepped(self, head: int, gate: float) -> bool:
        """Whether the head's own frames leave room for a step that would explain the conflict."""
        return (
            self.conflict is not None and (self._room[head] + self.conflict.spread).chi2(self.conflict.turn) < gate / 2
        )

    def take(self, head: int, time_s: float, comparison: Comparison, gate: float) -> None:
        difference = comparison.difference if head == self.heads[0] else rotation.scaled(comparison.difference, -1)
        covariance, conflict = comparison.covariance, self.conflict
        chi2 = covariance.chi2(difference)
        if conflict:
            changed_chi2 = (covariance + conflict.spread).chi2(rotation.difference(difference, conflict.turn))
            conflict.age = 0
            # One comparison is half of a frame's evidence, since the next shares a fix with it.
            conflict.add(STRONGEST_FRAME / 2 if chi2 > gate else min(max((chi2 - changed_chi2) / 4, -3), 3))
            if chi2 > gate:
                conflict.turn, conflict.spread = difference, covariance
                self.steady_since_s = time_s if changed_chi2 > gate / 2 else self.steady_since_s
            if not conflict.is_open:
                self.conflict = None
        elif chi2 > gate:
            self.conflict = Hypothesis(faults.MOVED_HEAD, difference, covariance)
            self.began_s = self.steady_since_s = time_s
        if not self.conflict:
            self.agreed_s = time_s
            # A loose comparison says little, and must not wipe out what the heads' own frames have shown.
            self._room = {one: min(room, covariance, key=Covariance.trace) for one, room in self._room.items()}
