"""Steps in one head's attitude that no other head has witnessed.

Such a step is either a knock of the whole craft or a knock of that head alone, and only a comparison with another head
can tell which. Until one comes that is sharp enough to show the step, the hypothesis that the head has moved is open.
"""

from flightsw.executive.integrity import faults
from flightsw.executive.integrity.faults import Hypothesis
from flightsw.executive.integrity.jumps import Jump
from flightsw.optics.rotation import Triple
from flightsw_ext.attitude.estimate import Covariance


class UnwitnessedSteps:
    """One head's. Every turn and covariance here is about that head's own axes."""

    def __init__(self) -> None:
        self._open: dict[Jump, Hypothesis] = {}

    @property
    def hypotheses(self) -> list[Hypothesis]:
        return list(self._open.values())

    def take_frame(self, new_jump: Jump | None) -> None:
        """Drop the jumps that have proved to be manoeuvres, and any two steps that undo each other."""
        if new_jump:
            self._open[new_jump] = Hypothesis(faults.MOVED_HEAD, new_jump.turn, new_jump.spread)
        for jump, hypothesis in list(self._open.items()):
            hypothesis.age += 1
            hypothesis.weigh(jump.step_evidence)
            if jump.has_come_back or not hypothesis.is_open:
                self._open.pop(jump, None)
            elif not jump.is_watched and jump in self._open and self.undo(jump.turn):
                del self._open[jump]

    def undo(self, turn: Triple) -> bool:
        """Drop the step that this turn takes back, if there is one. Returns whether there was."""
        for jump in self._open:
            if jump.is_undone_by(turn):
                del self._open[jump]
                return True
        return False

    def witness(self, comparison: Covariance, gate: float) -> None:
        """Drop each step that a comparison with this covariance would surely have shown as a conflict."""
        self._open = {jump: one for jump, one in self._open.items() if comparison.chi2(jump.turn) < 2 * gate}
