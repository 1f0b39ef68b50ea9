"""The date, kept by the tracker's own steady clock, so that it survives whatever happens to the camera's."""

from datetime import UTC, datetime
from typing import NamedTuple

from firmware_tables.errors import InputError
from flightsw.executive import events
from flightsw.links.date_offset import DateOffset
from flightsw.optics.observer import Observer
from flightsw.optics.rotation import Triple
from flightsw.service.session.linked_tracker import LinkedTracker

_DAY_S = 86_400
_YEAR_S = 365.25 * _DAY_S
_MOST_YEARS_FROM_EPOCH = 40  # Beyond this, proper motion makes the tables worse than no correction at all.
_LEAST_STEP_S = 60  # In this time the aberration changes by only a four-thousandth of an arcsecond.
_REMEMBERED_DATES = 8
_BOARD_TOLERANCE_S = 0.002  # In this time the Earth turns by 0.03".


class DateTie(NamedTuple):
    """The date at one reading of the camera's clock."""

    time_s: float
    unix_time_s: float
    velocity_km_s: Triple


class Calendar:
    def __init__(self, tracker: LinkedTracker) -> None:
        self._tracker = tracker
        self._offered: DateTie | None = None  # The next frame puts this into effect.
        self._tie: DateTie | None = None
        self._followed: DateTie | None = None
        self._unix_at_start_s = 0.0  # the date when the tracker's clock read zero
        self._rests_on_one_stamp = False
        self._first_frame: DateTie | None = None  # the date that the first frame has, whatever its time
        self._board_at_start_s: float | None = None  # `_unix_at_start_s` according to this board's clock
        self._told = DateOffset(_REMEMBERED_DATES)  # `_unix_at_start_s` according to the last few SetDate commands
        self._is_given = False  # The user or the host gave the date, so the board's clock does not overrule it.

    @property
    def has_date(self) -> bool:
        return self._is_given or self.follows_board

    @property
    def follows_board(self) -> bool:
        return self._board_at_start_s is not None and not self._is_given

    @property
    def tie(self) -> DateTie | None:
        return self._offered or self._tie

    def use_tracker(self, tracker: LinkedTracker) -> None:
        self._tracker = tracker
        tracker.set_observer(self._tie and _observer_for(self._tie))

    def follow(self, first: "Calendar", time_s: float, now_s: float) -> None:
        """For a further head's frame: take the date from the first head's calendar, whenever that has changed."""
        if (tie := first.tie) and tie is not self._followed:
            self._followed = tie
            # Until the first head has sent a frame, its clock is taken to have read `time_s` when the date was given.
            unix_at_start_s = tie.unix_time_s - now_s if first._offered else first._unix_at_start_s
            self._offered = DateTie(time_s, min(max(unix_at_start_s + now_s, 0), 4.1e9), tie.velocity_km_s)

    def begin_with(self, tie: DateTie) -> None:
        """Take the date that the run was started with. It is checked when the first frame comes."""
        self._offered, self._is_given = tie, True

    def begin_at_first_frame(self, tie: DateTie) -> None:
        self._first_frame, self._is_given = tie, True

    def note_board_clock(self, unix_at_start_s: float) -> None:
        if self._told.offset_s is None:
            self._board_at_start_s = unix_at_start_s

    def note_present_date(self, unix_time_s: float, now_s: float) -> None:
        """Take the host's date, which overrules this board's clock. Raises InputError if it is implausible."""
        self._check(DateTie(0.0, unix_time_s, (0.0, 0.0, 0.0)), 0.0)
        self._told.note(unix_time_s, now_s)
        self._board_at_start_s = self._told.offset_s
        self._first_frame, self._is_given = None, False

    def follow_board(self, time_s: float, offset_s: float) -> None:
        """Date a frame by this board's clock. `offset_s` is the tracker's clock minus the camera's."""
        unix_time_s, tie = (self._board_at_start_s or 0.0) + time_s + offset_s, self.tie
        if not tie or abs(tie.unix_time_s + time_s - tie.time_s - unix_time_s) > _BOARD_TOLERANCE_S:
            self._offered = DateTie(time_s, unix_time_s, (0.0, 0.0, 0.0))

    def offer(self, tie: DateTie, camera_now_s: float | None) -> None:
        """Take a date, or raise InputError if it is implausible. It is checked again when the next frame comes."""
        _observer_for(tie)
        self._check(tie, tie.time_s if camera_now_s is None else camera_now_s)
        self._offered, self._first_frame, self._is_given = tie, None, True

    def note_frame(self, time_s: float, now_s: float) -> None:
        was_in_doubt, self._rests_on_one_stamp = self._rests_on_one_stamp, False
        if self._first_frame:
            self._offered, self._first_frame = self._first_frame._replace(time_s=time_s), None
        if offered := self._offered:
            self._offered = None
            try:
                self._check(offered, time_s)
            except InputError as error:
                self._tracker.announce(events.DATE_DROPPED(reason=str(error)))
                self._tracker.set_observer(self._tie and _observer_for(self._tie))
            else:
                self._start_from(offered, time_s, now_s)
                self._rests_on_one_stamp = abs(time_s - offered.time_s) > _LEAST_STEP_S
        elif was_in_doubt and self._tie and abs(time_s - self._tie.time_s) < _LEAST_STEP_S:
            # The clock now reads as the host said, so the stamp before was a wild one. Other heads follow a new tie.
            self._start_from(DateTie(*self._tie), time_s, now_s)
        if tie := self._tie:
            unix_time_s = self._unix_at_start_s + now_s
            if abs(step_s := (time_s - tie.time_s) - (unix_time_s - tie.unix_time_s)) > _LEAST_STEP_S:
                self._tracker.announce(events.DATE_CARRIED_OVER(step_s=step_s))
                self._use(DateTie(time_s, unix_time_s, tie.velocity_km_s))

    def _start_from(self, tie: DateTie, time_s: float, now_s: float) -> None:
        self._unix_at_start_s = tie.unix_time_s + time_s - tie.time_s - now_s
        self._use(tie)

    def _use(self, tie: DateTie) -> None:
        self._tie = tie
        self._tracker.set_observer(_observer_for(tie))

    def _check(self, tie: DateTie, camera_now_s: float) -> None:
        if not -_DAY_S <= tie.time_s <= min(camera_now_s + _DAY_S, 2**64 / 1e6):
            raise InputError(
                f"time_s {tie.time_s:g} is not a time that the camera's clock has shown; it must be in seconds"
            )
        # A host may tie the date to the clock's zero, or say that it keeps Unix time.
        is_fixed_point = abs(tie.time_s) < _DAY_S or abs(tie.time_s - tie.unix_time_s) < _DAY_S
        if camera_now_s - tie.time_s > _YEAR_S and not is_fixed_point:
            raise InputError(f"time_s {tie.time_s:g} is over a year behind the camera's clock")
        year = 1970 + (tie.unix_time_s + camera_now_s - tie.time_s) / _YEAR_S
        if not (abs(year - self._tracker.epoch) <= _MOST_YEARS_FROM_EPOCH and 1900 < year < 2099):
            raise InputError(f"it would now be the year {year:.0f}, but the tables are for {self._tracker.epoch:.0f}")


def _observer_for(tie: DateTie) -> Observer:
    return Observer(datetime.fromtimestamp(tie.unix_time_s, UTC), tie.time_s, tie.velocity_km_s)
