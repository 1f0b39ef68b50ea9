"""What two heads' comparisons have shown so far, and what each head's own history allows."""

import math

from flightsw.optics.rotation import Triple
from flightsw_ext.fusion.view import GATE, Comparison

_AGREEMENTS = 6  # in a row, that end a conflict which both heads have seen
_ALIKE = 0.7  # the most that two differences may differ by, as a share of the larger


class Pair:
    """A conflict is confirmed each time that the two heads, one after the other, see much the same difference.

    A manoeuvre cannot do that: it puts each head ahead of the other's stale view, so the sign alternates.
    """

    def __init__(self, first: int, second: int) -> None:
        self.heads = (first, second)
        self.is_disputed = False  # confirmed, with no way to tell who is right
        self.agreed_s = self.used_s = -math.inf  # when they last agreed, and last served the alignment
        # The largest step that each head can have taken, on each of the body's axes, since they agreed.
        self._steps = {first: [0.0] * 3, second: [0.0] * 3}
        self.clear()

    def clear(self) -> None:
        self.difference: Triple | None = None  # from the second head to the first, while they are in conflict
        self.confirmations = 0
        self.began_s = self.steady_since_s = math.inf
        self._latest: Triple = (0.0, 0.0, 0.0)
        self._seen_by, self._agreements = -1, 0

    def note_step(self, head: int, step: list[float]) -> None:
        self._steps[head] = list(map(max, self._steps[head], step))

    def can_have_stepped(self, head: int, difference: Triple) -> bool:
        """Whether the head's own frames leave room for it to have moved by that much."""
        slack = max(map(abs, difference)) / 3
        return all(abs(part) <= 2 * step + slack for part, step in zip(difference, self._steps[head], strict=True))

    def is_in_doubt(self, head: int, difference: Triple) -> bool:
        """Whether the conflict may be this head's fault."""
        is_others = self.can_have_stepped(sum(self.heads) - head, difference)
        return self.can_have_stepped(head, difference) or (self.confirmations > 0 and not is_others)

    def note(self, head: int, time_s: float, comparison: Comparison) -> bool:
        """Returns whether the two are now in agreement."""
        x, y, z = comparison.difference
        difference = (x, y, z) if head == self.heads[0] else (-x, -y, -z)
        agrees = comparison.chi2(difference) < GATE
        if self.difference:
            self._follow_conflict(head, time_s, difference, comparison, self.difference)
        elif not agrees:
            self.difference = self._latest = difference
            self.began_s, self.steady_since_s, self._seen_by = time_s, time_s, head
        if self.difference:
            return False
        self.agreed_s = time_s
        most = [abs(part) + 3 * sigma for part, sigma in zip(difference, comparison.sigmas_rad, strict=True)]
        self._steps = {one: list(map(min, step, most)) for one, step in self._steps.items()}
        return True

    def _follow_conflict(self, head: int, time_s: float, now: Triple, comparison: Comparison, earlier: Triple) -> None:
        agrees = comparison.chi2(now) < GATE
        has_changed = comparison.chi2([one - other for one, other in zip(now, earlier, strict=True)]) > GATE / 2
        if agrees and self.confirmations and comparison.chi2(earlier) < GATE / 2:
            return  # this comparison is too loose to tell
        if agrees and (has_changed or not self.confirmations):
            self._agreements += 1
            if self._agreements >= _AGREEMENTS or (has_changed and not self.confirmations):
                self.clear()
            return
        if math.dist(now, self._latest) < _ALIKE * max(math.hypot(*now), math.hypot(*self._latest)):
            self.confirmations += head != self._seen_by
        elif not self.is_disputed:
            self.confirmations = 0
        if has_changed:
            self.difference, self.steady_since_s = now, time_s
        self._latest, self._seen_by, self._agreements = now, head, 0
