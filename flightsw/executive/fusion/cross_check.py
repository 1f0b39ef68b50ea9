"""Heads checking each other: who is left out, who is taken back, and when nobody can be trusted."""

import math
import operator
from enum import Enum, auto
from itertools import combinations

from flightsw.executive import events
from flightsw.executive.events import Announce
from flightsw.executive.fusion.alignment import Alignment
from flightsw.executive.fusion.pair import Pair
from flightsw.executive.gyro import GyroState
from flightsw.executive.jumps import MOST_LATE_FRAMES
from flightsw.optics import rotation
from flightsw.optics.rotation import ARCSEC, Triple
from flightsw_ext.fusion.view import GATE, Comparison, View

_FRESH_PERIODS = 1.6  # for which a head's view counts as a witness
_MOST_TIMING_DOUBT_S = 0.5
_DISPUTE_CONFIRMATIONS = 3
_AGREEING_FRAMES = 5  # before a head is taken back
_STEADY_S = 10.0  # for which a difference must stay the same to be taken as a new mounting
_SMALL_DISPUTE_RAD = 120 * ARCSEC  # up to this, a steady dispute is split between the two, and kept in sigma
_FURTHEST_MOUNTING_RAD = math.radians(5)  # from its file's; beyond that the picture is turned, or another camera's
_SWAP_ERROR_RAD = math.radians(3)
_DOUBT_SIGMAS = 2  # a conflict that is one head's fault is an error of this many of its sigmas
_AGREED_SIGMAS = 5  # a step that a loose comparison has let through is an error of this many sigmas


class Standing(Enum):
    UNALIGNED = auto()  # it has not yet been compared with an aligned head
    ALIGNED = auto()
    LEFT_OUT = auto()
    IN_DISPUTE = auto()


class CrossCheck:
    def __init__(self, alignment: Alignment, announce: Announce) -> None:
        count = alignment.heads
        self.gyro_states = [GyroState.ABSENT] * count
        self.views: dict[int, View] = {}
        self.left_out: set[int] = set()
        self.ended_valid = [False] * count  # each head's latest view, with the alignment's uncertainty counted too
        self._alignment, self._announce = alignment, announce
        self._pairs = {heads: Pair(*heads) for heads in combinations(range(count), 2)}
        self._pairs_of = [[pair for pair in self._pairs.values() if head in pair.heads] for head in range(count)]
        self._agreeing_frames = [0] * count
        self._swapped: set[int] = set()
        self._unused: set[int] = set()  # heads whose latest view has not yet served the alignment

    def standing(self, head: int) -> Standing:
        if not self.is_trusted(head):
            return Standing.LEFT_OUT if head in self.left_out else Standing.IN_DISPUTE
        return Standing.ALIGNED if self._alignment.is_measured[head] else Standing.UNALIGNED

    def is_in_dispute(self, head: int) -> bool:
        return any(pair.is_disputed for pair in self._open_conflicts(head))

    def is_trusted(self, head: int) -> bool:
        return head not in self.left_out and not self.is_in_dispute(head)

    def doubt_rad(self, head: int) -> float:
        """How far out a head that is left out, or in dispute, was last seen to be."""
        if self.is_trusted(head) or head in self._swapped:
            return math.pi * (head in self._swapped)
        return max((math.hypot(*pair.difference) for pair in self._pairs_of[head] if pair.difference), default=0.0)

    def are_in_conflict(self, head: int, other: int) -> bool:
        return self._pair(head, other).difference is not None

    def fresh_views(self, head: int, time_s: float) -> list[View]:
        """Of the other heads. A clock's error must not make a witness seem stale, so its sigma is allowed for."""
        return [view for view in self.views.values() if view.head != head and self._is_fresh(view, head, time_s)]

    def leave_out(self, head: int, likely_cause: str) -> None:
        self._agreeing_frames[head] = 0
        if head not in self.left_out:
            self.left_out.add(head)
            self._announce(events.HEAD_LEFT_OUT(head=head, likely_cause=likely_cause))

    def acquit(self, head: int) -> None:
        """Forget all that was held against it."""
        self.left_out.discard(head)
        self._swapped.discard(head)
        for pair in self._pairs_of[head]:
            pair.clear()
            pair.is_disputed = False

    def note_step(self, head: int, jump: Triple, slack_rad: float) -> None:
        """A fix's turn from the head's own prediction, about its camera's axes, and what that prediction can miss."""
        alignment = self._alignment
        step = [abs(part) + slack_rad for part in alignment.to_body(head, jump)]
        for pair in self._pairs_of[head]:
            pair.note_step(head, step)
        if math.hypot(*jump) < 2 * _SWAP_ERROR_RAD or slack_rad > _SWAP_ERROR_RAD:
            return
        landed, came_from = (
            rotation.turned(alignment.mounting(head), [sign * part for part in jump]) for sign in (1, -1)
        )
        for other, mounting in enumerate(alignment.mountings):
            if head in self._swapped and math.hypot(*rotation.turn_between(came_from, mounting)) < _SWAP_ERROR_RAD:
                self._swapped.remove(head)
            elif other != head and math.hypot(*rotation.turn_between(landed, mounting)) < _SWAP_ERROR_RAD:
                self._swapped.add(head)
                self.leave_out(head, f"it seems to be swapped with head {other}")

    def take(self, view: View) -> None:
        """Set a new view beside the others, and widen it by whatever they show may be wrong with it."""
        head = view.head
        others = self.fresh_views(head, view.time_s)
        self.views[head] = view
        self._unused.add(head)
        self._drop_stale_conflicts(head, others)
        agreeing = []
        for other in others:
            if (comparison := self._compare(view, other)) is None:
                continue
            pair = self._pair(head, other.head)
            if pair.note(head, view.time_s, comparison):
                agreeing.append(comparison)
            self._judge(pair, view, comparison)
            if (
                other.is_valid
                and other.head not in self.left_out
                and pair.can_have_stepped(head, comparison.difference)
            ):
                view.widen_unless_harmless(comparison.difference, 1 / _AGREED_SIGMAS**2)
        for pair in self._open_conflicts(head):
            if pair.difference and pair.is_in_doubt(head, pair.difference):
                view.widen(pair.difference, 1 / _DOUBT_SIGMAS**2)
        if head in self.left_out:
            self._consider_taking_back(view, agreeing, others)
        else:
            self._learn_alignment(view, agreeing)

    def _is_fresh(self, view: View, head: int, time_s: float) -> bool:
        doubt_s = min(3 * self._alignment.timing_sigma_s(head, view.head), _MOST_TIMING_DOUBT_S)
        return abs(self._alignment.seconds_since(view, head, time_s)) <= _FRESH_PERIODS * view.period_s + doubt_s

    def _pair(self, head: int, other: int) -> Pair:
        return self._pairs[min(head, other), max(head, other)]

    def _open_conflicts(self, head: int) -> list[Pair]:
        """Those in which neither head has been left out."""
        return [
            pair for pair in self._pairs_of[head] if pair.difference is not None and not self.left_out & {*pair.heads}
        ]

    def _compare(self, view: View, other: View) -> Comparison | None:
        """A saved mounting is only a first guess. If the first sight of it refutes it, the file's takes its place."""
        alignment = self._alignment
        comparison = alignment.compare(view, other)
        unmeasured = [one.head for one in (view, other) if not alignment.is_measured[one.head]]
        if not unmeasured:
            return comparison
        if not (view.is_valid and other.is_valid):
            return None
        if comparison.chi2(comparison.difference) > GATE:
            for head in unmeasured:
                if alignment.learnt(head):
                    alignment.forget(head)
            comparison = alignment.compare(view, other)
        return comparison

    def _drop_stale_conflicts(self, head: int, others: list[View]) -> None:
        """A head that went blind before it could confirm a conflict must not hold the other back."""
        fresh = {head, *(other.head for other in others)}
        for pair in self._pairs_of[head]:
            if pair.difference is not None and not pair.confirmations and not fresh >= {*pair.heads}:
                pair.clear()
                pair.is_disputed = False

    def _judge(self, pair: Pair, view: View, comparison: Comparison) -> None:
        other, (first, second) = comparison.other, pair.heads
        if pair.difference is None:
            if pair.is_disputed and not self.left_out & {first, second}:
                self._announce(events.HEADS_AGREE(head=first, other=second))
            pair.is_disputed = False
        elif not self.left_out & {first, second}:
            for suspect, witness in ((view, other), (other, view)):
                if witness.is_valid and (cause := self._case_against(suspect, witness, pair, pair.difference)):
                    self.leave_out(suspect.head, cause)
                    return
            if view.is_valid and other.is_valid and pair.confirmations >= _DISPUTE_CONFIRMATIONS:
                self._dispute(pair, view, comparison)

    def _case_against(self, suspect: View, witness: View, pair: Pair, difference: Triple) -> str | None:
        apart = f"it is {math.hypot(*difference) / ARCSEC:.0f} arcsec from head {witness.head}"
        if suspect.is_repeat and not witness.is_repeat:
            return f"it repeats its frames, and {apart}"
        if not pair.confirmations or witness.is_repeat or self._has_other_dispute(witness.head, pair):
            return None
        for third in self.views.values():
            if third.head not in pair.heads and third.is_valid and third.head not in self.left_out:
                backs_witness = self._pair(third.head, witness.head).agreed_s > pair.began_s
                if backs_witness and self._pair(third.head, suspect.head).confirmations:
                    return f"{apart}, and head {third.head} agrees with that one"
        if pair.can_have_stepped(suspect.head, difference) and not pair.can_have_stepped(witness.head, difference):
            return f"it was knocked or its axis has shifted, since {apart}, which has not jumped"
        if (self.gyro_states[suspect.head], self.gyro_states[witness.head]) == (GyroState.REJECTED, GyroState.IN_USE):
            return f"{apart}, and the gyro agrees with that one"
        return None

    def _has_other_dispute(self, head: int, but: Pair) -> bool:
        return any(pair.is_disputed and pair is not but for pair in self._open_conflicts(head))

    def _dispute(self, pair: Pair, view: View, comparison: Comparison) -> None:
        size_rad, (first, second) = math.hypot(*comparison.difference), pair.heads
        if not pair.is_disputed:
            pair.is_disputed = True
            self._announce(events.HEADS_DISAGREE(head=first, other=second, arcsec=size_rad / ARCSEC))
        elif size_rad < _SMALL_DISPUTE_RAD and view.time_s - pair.steady_since_s > _STEADY_S:
            for head in pair.heads:
                self._alignment.doubt(head, comparison.difference)
            self._update_alignment(view, comparison)
            pair.clear()

    def _consider_taking_back(self, view: View, agreeing: list[Comparison], others: list[View]) -> None:
        """It needs an included witness, unless every head has been left out."""
        head, nobody_is_in = view.head, len(self.left_out) == len(self._agreeing_frames)
        witnesses = [other for other in others if other.is_valid and (nobody_is_in or self.is_trusted(other.head))]
        if (
            not (witnesses and view.is_valid)
            or view.is_repeat
            or (nobody_is_in and self._swap_would_agree(head, witnesses))
        ):
            return
        if {other.head for other in witnesses} <= {comparison.other.head for comparison in agreeing}:
            self._agreeing_frames[head] += 1
            if self._agreeing_frames[head] >= _AGREEING_FRAMES:
                self.acquit(head)
                self._announce(events.HEAD_TAKEN_BACK(head=head))
            return
        self._agreeing_frames[head] = 0
        is_steady = view.time_s - self._pair(head, witnesses[0].head).steady_since_s > _STEADY_S
        if is_steady and not nobody_is_in and self.ended_valid[witnesses[0].head]:
            self._take_new_mounting(view, self._alignment.compare(view, witnesses[0]))

    def _swap_would_agree(self, head: int, witnesses: list[View]) -> bool:
        """Two heads half a turn apart agree just as well when they are swapped."""
        mountings = self._alignment.mountings
        apart_rad = math.hypot(*rotation.turn_between(mountings[head], mountings[witnesses[0].head]))
        return head in self._swapped and apart_rad > math.pi - _SWAP_ERROR_RAD

    def _take_new_mounting(self, view: View, comparison: Comparison) -> None:
        alignment, difference, rate = self._alignment, comparison.difference, comparison.rate_rad_s
        lag_s = -sum(map(operator.mul, difference, rate)) / (math.hypot(*rate) ** 2 + 1e-30)
        rest = [part + lag_s * speed for part, speed in zip(difference, rate, strict=True)]
        # Late frames put a head behind along the motion, and an unnoticed step of its clock puts it either way.
        is_along_motion = comparison.chi2(rest) < GATE < comparison.chi2(difference)
        may_be_time = is_along_motion and abs(lag_s) < (MOST_LATE_FRAMES + 1) * view.period_s
        if may_be_time or alignment.from_file_rad(view.head) + math.hypot(*difference) > _FURTHEST_MOUNTING_RAD:
            return
        alignment.take_as_moved(view.head, comparison)
        for pair in self._pairs_of[view.head]:
            pair.clear()
        self._announce(events.HEAD_ALIGNED(head=view.head, arcsec=alignment.from_file_rad(view.head) / ARCSEC))

    def _learn_alignment(self, view: View, agreeing: list[Comparison]) -> None:
        """Each fix serves once. A head waits for the partner that it met longest ago, so that all pairs meet."""
        if not view.is_valid or view.is_repeat or self._open_conflicts(view.head):
            return
        partners = [
            comparison
            for comparison in agreeing
            if (other := comparison.other).is_valid and not other.is_repeat and self.is_trusted(other.head)
        ]
        due = min(partners, key=lambda comparison: self._pair(view.head, comparison.other.head).used_s, default=None)
        if due and due.other.head in self._unused:
            self._update_alignment(view, due)

    def _update_alignment(self, view: View, comparison: Comparison) -> None:
        alignment, heads = self._alignment, (view.head, comparison.other.head)
        alignment.update(view, comparison)
        self._unused -= {*heads}
        self._pair(*heads).used_s = view.time_s
        for head, other in (heads, heads[::-1]):
            if alignment.is_measured[other] and not alignment.is_measured[head]:
                alignment.is_measured[head] = True
                self._announce(events.HEAD_ALIGNED(head=head, arcsec=alignment.from_file_rad(head) / ARCSEC))
