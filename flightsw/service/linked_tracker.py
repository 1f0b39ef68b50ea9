"""What the running service needs of the executive beyond its public interface."""

from firmware_tables.image import Tables
from flightsw.executive.modes import Cause
from flightsw.executive.report import Event, Report
from flightsw.executive.tracker import Tracker
from flightsw.imaging.dark import Dark
from flightsw.links.frames import Frame
from flightsw.optics.rotation import Doubles
from flightsw_ext.detect.windows import WINDOW_LIMIT


class LinkedTracker(Tracker):
    dark: Dark | None = None

    def step_frame(self, frame: Frame) -> Report:
        time_s = frame.time_us / 1e6
        if frame.spots is not None:
            return self.step(time_s, frame.spots)
        if frame.image is not None:
            return self.step_image(time_s, self.dark.apply(frame.image) if self.dark else frame.image)
        if not self._executive.begin(time_s):
            return self._executive.report(time_s)
        self._reader.clear()
        for left, top, pixels in frame.windows or ():
            cleaned = self.dark.apply_to_window(pixels, left, top) if self.dark else pixels
            self._reader.read(cleaned, 0, 0, WINDOW_LIMIT, left, top)
        self._load_windows()
        return self._executive.answer()

    def predicted_stars(self, ahead_s: float, most: int) -> Doubles:
        return self._predicted_stars(ahead_s, most)

    def announce(self, kind: str, cause: str) -> None:
        """Add an event to the next report."""
        self._executive.events.append(Event(kind, cause))

    def forget_clock(self) -> None:
        self._executive.motion.forget_clock()

    def fault(self) -> None:
        self._executive.go(Cause.FAULT)

    def use_tables(self, tables: Tables) -> None:
        self._executive.use_tables(tables)
