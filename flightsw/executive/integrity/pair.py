"""What two heads' comparisons have shown so far, and how large a step each head's own frames allow.

Each new difference between the heads is a conflict. Once confirmed, it is attributed to one head or to both, and the
next conflict is measured from there. So a second fault is seen while the first one lasts.
"""

import math
from collections.abc import Iterable

from flightsw.executive.estimation.alignment import HeadComparison
from flightsw.executive.integrity import faults
from flightsw.executive.integrity.faults import DECISIVE, STRONGEST_FRAME, Hypothesis
from flightsw.optics import rotation
from flightsw.optics.rotation import NO_TURN
from flightsw_ext.attitude.estimate import Covariance, isotropic

ANY_TURN = isotropic(math.pi**2)


class Pair:
    """Each turn here is from the second head's body attitude to the first's, about the body's axes."""

    def __init__(self, first: int, second: int) -> None:
        self.heads = (first, second)
        self.conflict: Hypothesis | None = None
        # For each head that is suspected of having moved: the sum of the conflicts that may be its fault.
        self.hypotheses: dict[int, Hypothesis] = {}
        self.agreed_s = self.used_s = -math.inf  # when they last agreed, and last served the alignment
        self.began_s = self.settled_s = math.inf  # when the latest conflict began, and the latest that was confirmed
        self.waited = 0  # frames since the last comparison
        self._offset = NO_TURN  # the sum of all the conflicts that were confirmed
        self._spread = isotropic(0.0)
        # For each head: the covariance of a step that its own innovations allow, since there was last no conflict.
        self._possible_steps = {first: ANY_TURN, second: ANY_TURN}

    @property
    def is_clear(self) -> bool:
        return not (self.conflict or self.hypotheses)

    def other(self, head: int) -> int:
        return sum(self.heads) - head

    def clear(self) -> None:
        self.conflict, self.hypotheses, self._offset, self._spread = None, {}, NO_TURN, isotropic(0.0)

    def add_possible_step(self, head: int, step: Covariance) -> None:
        self._possible_steps[head] += step

    def may_have_stepped(self, head: int, gate: float) -> bool:
        """Whether the head's own innovations allow a step that would explain the conflict."""
        conflict = self.conflict
        return conflict is not None and (self._possible_steps[head] + conflict.spread).chi2(conflict.turn) < gate / 2

    def take(self, head: int, time_s: float, comparison: HeadComparison, gate: float) -> None:
        measured = comparison.difference if head == self.heads[0] else rotation.scaled(comparison.difference, -1)
        difference, covariance = rotation.difference(measured, self._offset), comparison.covariance + self._spread
        chi2, self.waited = covariance.chi2(difference), 0
        if conflict := self.conflict:
            changed_chi2 = (covariance + conflict.spread).chi2(rotation.difference(difference, conflict.turn))
            evidence = STRONGEST_FRAME if chi2 > gate else (chi2 - changed_chi2) / 2
            # One comparison is half of a frame's evidence, since the next shares a fix with it.
            conflict.add(min(max(evidence, -STRONGEST_FRAME), STRONGEST_FRAME) / 2)
            if chi2 > gate:
                conflict.turn, conflict.spread = difference, comparison.covariance
            if not conflict.is_open:
                self.conflict = None
        elif chi2 > gate:
            self.conflict, self.began_s = Hypothesis(faults.MOVED_HEAD, difference, comparison.covariance), time_s
        if self.conflict:
            return
        # A loose comparison says little, and must not wipe out what the heads' own frames have shown.
        self._possible_steps = {
            one: min(step, covariance, key=Covariance.trace) for one, step in self._possible_steps.items()
        }
        if self.hypotheses:
            self._weigh_offset(comparison.covariance.chi2(measured), chi2)
        if not self.hypotheses:
            self.agreed_s = time_s

    def attribute_conflict(self, suspects: Iterable[int], gate: float) -> None:
        """Settle the conflict. A head whose conflicts add up to nothing is cleared."""
        if not (conflict := self.conflict):
            return
        self._offset, self._spread = rotation.moved(self._offset, conflict.turn), conflict.spread
        self.conflict, self.settled_s = None, self.began_s
        self._possible_steps = dict.fromkeys(self.heads, conflict.spread)
        for head in suspects:
            earlier = self.hypotheses.pop(head, None)
            turn = rotation.moved(earlier.turn, conflict.turn) if earlier else conflict.turn
            self.hypotheses[head] = Hypothesis(faults.MOVED_HEAD, turn, conflict.spread)
            self.hypotheses[head].log_odds = DECISIVE
            if earlier and len(self.hypotheses) > 1 and (earlier.spread + conflict.spread).chi2(turn) < gate / 2:
                del self.hypotheses[head]

    def _weigh_offset(self, chi2_without: float, chi2_with: float) -> None:
        """Weigh whether the confirmed offset is still there, from a comparison's chi-square without it and with it.

        An offset that is within the noise of zero counts as gone.
        """
        is_small = self._spread.chi2(self._offset) < 2 * DECISIVE
        has_gone = is_small and chi2_without < 2 * DECISIVE
        evidence = -STRONGEST_FRAME / 2 if has_gone else (chi2_without - chi2_with) / 4
        for hypothesis in self.hypotheses.values():
            hypothesis.add(evidence)
        if not any(hypothesis.is_open for hypothesis in self.hypotheses.values()):
            self.clear()
