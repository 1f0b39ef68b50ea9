"""Heads checking each other: which are suspected of a fault, which are left out, and which are taken back."""

import math
from enum import Enum, auto
from itertools import combinations

from flightsw.executive import events
from flightsw.executive.estimation.alignment import HeadComparison
from flightsw.executive.estimation.estimator import Innovation
from flightsw.executive.estimation.fusion import Fusion, HeadView
from flightsw.executive.estimation.gyro import GyroState
from flightsw.executive.events import Announce
from flightsw.executive.integrity import faults
from flightsw.executive.integrity.faults import Hypothesis
from flightsw.executive.integrity.pair import ANY_TURN, Pair
from flightsw.executive.integrity.unwitnessed import UnwitnessedSteps
from flightsw.executive.settings import Settings
from flightsw.optics import rotation
from flightsw.optics.rotation import ARCSEC
from flightsw_ext.attitude.estimate import along, isotropic, rotated

_STEADY_S = 10.0  # for which a difference must stay the same to be taken as a new mounting
_FURTHEST_MOUNTING_RAD = math.radians(5)  # that a knock moves a head; beyond it the picture is turned, or another's
_SWAP_ERROR_RAD = math.radians(3)  # of a jump from one head's pointing to another's, with their files a degree out


class Standing(Enum):
    UNALIGNED = auto()  # it has not yet been compared with an aligned head
    ALIGNED = auto()
    LEFT_OUT = auto()
    IN_DISPUTE = auto()


class CrossCheck:
    def __init__(self, fusion: Fusion, settings: Settings, announce: Announce) -> None:
        count = fusion.alignment.heads
        self.settings = settings
        self.left_out: set[int] = set()
        self.unwitnessed = [UnwitnessedSteps() for _ in range(count)]
        self._fusion, self._alignment, self._announce = fusion, fusion.alignment, announce
        self._pairs = {heads: Pair(*heads) for heads in combinations(range(count), 2)}
        self._pairs_of = [[pair for pair in self._pairs.values() if head in pair.heads] for head in range(count)]
        self._disputes: set[Pair] = set()  # in which nothing shows who is right
        self._swaps: dict[int, Hypothesis] = {}
        self._unused: set[int] = set()  # heads whose latest view has not yet served the alignment

    def standing(self, head: int) -> Standing:
        if head in self.left_out:
            return Standing.LEFT_OUT
        if self.is_in_dispute(head):
            return Standing.IN_DISPUTE
        return Standing.ALIGNED if self._alignment.is_measured[head] else Standing.UNALIGNED

    def is_in_dispute(self, head: int) -> bool:
        return any(pair in self._disputes for pair in self._pairs_of[head])

    def witnesses(self, head: int, time_s: float) -> list[HeadView]:
        """The other heads' fresh views that may stand in for this head's."""
        views = self._fusion.fresh_views(head, time_s)
        return [view for view in views if view.is_sound and not (view.fix.repeated or view.head in self.left_out)]

    def agrees(self, head: int, other: int) -> bool:
        return self._pair(head, other).is_clear

    def hypotheses(self, head: int) -> list[Hypothesis]:
        """Return the open hypotheses that this head has moved or been swapped, about the head's own axes."""
        to_camera, found = rotation.inverse(self._alignment.mounting(head)), self.unwitnessed[head].hypotheses
        for pair in self._pairs_of[head]:
            for one in self._held_against(head, pair):
                spread = one.spread.rotated(to_camera) + isotropic((math.hypot(*one.turn) / 10) ** 2)
                found.append(Hypothesis(faults.MOVED_HEAD, rotated(to_camera, one.turn), spread))
                found[-1].log_odds = one.log_odds
        return [*found, self._swaps[head]] if head in self._swaps else found

    def leave_out(self, head: int, likely_cause: str) -> None:
        self._disputes -= set(self._pairs_of[head])
        if head not in self.left_out:
            self.left_out.add(head)
            self._announce(events.HEAD_LEFT_OUT(head=head, likely_cause=likely_cause))

    def readmit(self, head: int) -> None:
        """Take the head back, and drop every hypothesis and dispute that involves it."""
        self.left_out.discard(head)
        self._swaps.pop(head, None)
        self._disputes -= set(self._pairs_of[head])
        for pair in self._pairs_of[head]:
            pair.clear()

    def note_innovation(self, head: int, innovation: Innovation | None) -> None:
        """How far the head's fix lay from its own prediction, if it had one."""
        possible_step = ANY_TURN
        if innovation:
            possible_step = (along(innovation.turn) + innovation.covariance).rotated(self._alignment.mounting(head))
            self._look_for_swap(head, innovation)
        for pair in self._pairs_of[head]:
            pair.add_possible_step(head, possible_step)

    def take(self, view: HeadView) -> list[HeadComparison]:
        """Set a new view beside the others. Returns its comparisons with those that are trusted."""
        head, compared = view.head, {}
        self._unused.add(head)
        for other in self._fusion.fresh_views(head, view.time_s):
            if comparison := self._compare(view, other):
                pair, compared[other.head] = self._pair(head, other.head), comparison
                pair.take(head, view.time_s, comparison, self.settings.innovation_gate)
                self._note_witnessed(pair, comparison)
                self._judge(pair, view)
        for pair in self._pairs_of[head]:
            if pair.other(head) not in compared:
                self._wait(pair)
        if head in self.left_out:
            self._consider_taking_back(view, compared)
            return []
        trusted = {other: one for other, one in compared.items() if other not in self.left_out}
        self._learn_alignment(view, trusted)
        return list(trusted.values())

    def _pair(self, head: int, other: int) -> Pair:
        return self._pairs[min(head, other), max(head, other)]

    def _held_against(self, head: int, pair: Pair) -> list[Hypothesis]:
        held = [pair.hypotheses[head]] if head in pair.hypotheses else []
        return [*held, pair.conflict] if pair.conflict and head in self._suspects(pair)[0] else held

    def _suspects(self, pair: Pair) -> tuple[list[int], str | None]:
        """Return the heads that may have caused the pair's conflict, and the likely cause if evidence names one."""
        for head in pair.heads:
            if cause := self._evidence_against(head, pair):
                return [head], cause
        return list(pair.hypotheses or self.left_out.intersection(pair.heads) or pair.heads), None

    def _look_for_swap(self, head: int, innovation: Innovation) -> None:
        is_large = math.hypot(*innovation.turn) >= 2 * _SWAP_ERROR_RAD
        if not is_large or innovation.covariance.largest_sigma() > _SWAP_ERROR_RAD:
            return
        swap = self._swaps.pop(head, None)
        if swap and math.hypot(*rotation.moved(swap.turn, innovation.turn)) < _SWAP_ERROR_RAD:
            return  # the heads have been swapped back
        landed = rotation.turned(self._alignment.mounting(head), innovation.turn)
        for other, mounting in enumerate(self._alignment.mountings):
            if other != head and math.hypot(*rotation.turn_between(landed, mounting)) < _SWAP_ERROR_RAD:
                self._swaps[head] = Hypothesis(faults.SWAPPED_HEADS, innovation.turn)
                self.leave_out(head, f"it seems to be swapped with head {other}")

    def _compare(self, view: HeadView, other: HeadView) -> HeadComparison | None:
        """A saved mounting is only a first guess. If the first sight of it refutes it, the file's takes its place."""
        alignment, comparison = self._alignment, self._fusion.compare(view, other)
        unmeasured = [one.head for one in (view, other) if not alignment.is_measured[one.head]]
        if unmeasured and not (view.is_sound and other.is_sound):
            return None
        if unmeasured and comparison.covariance.chi2(comparison.difference) > self.settings.innovation_gate:
            for head in filter(alignment.learnt, unmeasured):
                alignment.forget(head)
            return self._fusion.compare(view, other)
        return comparison

    def _note_witnessed(self, pair: Pair, comparison: HeadComparison) -> None:
        for head in pair.heads:
            if self.unwitnessed[head].hypotheses:
                covariance = comparison.covariance.rotated(rotation.inverse(self._alignment.mounting(head)))
                self.unwitnessed[head].witness(covariance, self.settings.innovation_gate)

    def _judge(self, pair: Pair, view: HeadView) -> None:
        first, second = pair.heads
        if pair.conflict and (pair.conflict.is_confirmed or view.fix.repeated):
            suspects, cause = self._suspects(pair)
            pair.attribute_conflict(suspects, self.settings.innovation_gate)
            if cause and suspects[0] in pair.hypotheses:
                self.leave_out(suspects[0], cause)
        elif pair in self._disputes:
            for head in pair.heads:
                if cause := self._outvoted(head, pair):
                    del pair.hypotheses[pair.other(head)]
                    self.leave_out(head, cause)
                    break
        is_disputed = len(pair.hypotheses) == 2 and not self.left_out & {first, second}
        if is_disputed and pair not in self._disputes:
            self._disputes.add(pair)
            self._announce(
                events.HEADS_DISAGREE(
                    head=first, other=second, arcsec=math.hypot(*pair.hypotheses[first].turn) / ARCSEC
                )
            )
        elif pair in self._disputes and not is_disputed:
            self._disputes.remove(pair)
            self._announce(events.HEADS_AGREE(head=first, other=second))

    def _evidence_against(self, head: int, pair: Pair) -> str | None:
        """Return the likely cause, if the evidence shows that the conflict is this head's fault and not the other's."""
        other, views, gate = pair.other(head), self._fusion.views, self.settings.innovation_gate
        if not (pair.conflict and head in views and other in views) or views[other].fix.repeated:
            return None
        apart = f"it is {math.hypot(*pair.conflict.turn) / ARCSEC:.0f} arcsec from head {other}"
        if views[head].fix.repeated:
            return f"it repeats its frames, and {apart}"
        if (cause := self._outvoted(head, pair)) or self._outvoted(other, pair):
            return cause
        if pair.may_have_stepped(head, gate) and not pair.may_have_stepped(other, gate):
            return f"it was knocked or its axis has shifted, since {apart}, which has not jumped"
        ours, theirs = views[head].estimator.gyro, views[other].estimator.gyro
        gyro_backs_other = ours.is_rejected and theirs.state is GyroState.IN_USE and theirs.is_trusted
        if gyro_backs_other and pair.may_have_stepped(head, gate):
            return f"{apart}, and the gyro agrees with that one"
        return None

    def _outvoted(self, head: int, pair: Pair) -> str | None:
        other = pair.other(head)
        for third in self._fusion.views.keys() - {head, other} - self.left_out:
            backs_other = self._pair(third, other).agreed_s > pair.began_s and self.agrees(third, other)
            if backs_other and not self.agrees(third, head):
                return f"it disagrees with heads {other} and {third}, which agree"
        return None

    def _wait(self, pair: Pair) -> None:
        """With one head blind nothing can settle a difference. In the end it widens the mountings' covariances."""
        pair.waited += 1
        if pair.is_clear or pair.waited < faults.MOVED_HEAD.lifetime:
            return
        for head, held in [(head, self._held_against(head, pair)) for head in pair.heads]:
            for one in held:
                self._alignment.loosen(head, along(one.turn) + one.spread, 0.0)
                self.readmit(head)

    def _consider_taking_back(self, view: HeadView, compared: dict[int, HeadComparison]) -> None:
        """Take a left-out head back if it agrees with a sound head, or has settled at a new mounting.

        The sound head must not be left out itself, unless every head is.
        """
        head, views = view.head, self._fusion.views
        nobody_is_in = len(self.left_out) == self._alignment.heads
        witnesses = [one for one in compared if views[one].is_sound and (nobody_is_in or one not in self.left_out)]
        if not witnesses or not view.is_sound or view.fix.repeated:
            return
        if nobody_is_in and head in self._swaps:
            return
        pair, comparison = self._pair(head, witnesses[0]), compared[witnesses[0]]
        if any(self._held_against(head, self._pair(head, witness)) for witness in witnesses):
            is_steady = not pair.conflict and view.time_s - pair.settled_s > _STEADY_S
            size_rad = math.hypot(*comparison.difference)
            if not is_steady or size_rad > _FURTHEST_MOUNTING_RAD or self.hypotheses(witnesses[0]):
                return
            self._alignment.learn_afresh(head, witnesses[0], comparison)
            for other in witnesses:
                self._pair(head, other).clear()
        elif comparison.covariance.largest_sigma() > math.radians(self.settings.max_sigma_deg):
            return
        self.left_out.remove(head)
        self._swaps.pop(head, None)
        self._announce(events.HEAD_TAKEN_BACK(head=head))

    def _learn_alignment(self, view: HeadView, compared: dict[int, HeadComparison]) -> None:
        """Update the alignment from one comparison, using no fix twice.

        A head waits for the partner that it met longest ago, so that all pairs meet.
        """
        head, views, alignment = view.head, self._fusion.views, self._alignment
        if not view.is_sound or view.fix.repeated or self.hypotheses(head):
            return
        partners = [
            other
            for other in compared
            if views[other].is_sound and not views[other].fix.repeated and not self.hypotheses(other)
        ]
        other = min(partners, key=lambda one: self._pair(head, one).used_s, default=None)
        if other is None or other not in self._unused or not self.agrees(head, other):
            return
        alignment.learn(head, other, compared[other])
        self._unused -= {head, other}
        self._pair(head, other).used_s = view.time_s
        for new, known in ((head, other), (other, head)):
            if alignment.is_measured[known] and not alignment.is_measured[new]:
                alignment.is_measured[new] = True
                self._announce(events.HEAD_ALIGNED(head=new, arcsec=alignment.from_file_rad(new) / ARCSEC))
