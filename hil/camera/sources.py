"""Where a camera head gets its images: the simulator, or one of the flight software's own drivers."""

import time

import numpy as np

from firmware_tables.errors import InputError
from flightsw.imaging.dark import Dark
from flightsw.imaging.stars import Image
from flightsw.sources import source as drivers
from flightsw.sources.source import Exposure, Wanted
from hil.scenario import Scenario, load_scenario
from hil.sky.simulator import Simulator

__all__ = ["Driven", "Exposure", "SimulatedSky", "Source"]

_TIMEOUT_S = 30.0


class Source:
    """Its times are on the head's clock. Subclasses give a first image, which fixes the geometry."""

    def __init__(self, first: Image) -> None:
        self.height, self.width = first.shape
        self.bits = 8 * first.itemsize
        self.exposure_s = self.gain = 0.0  # 0: not known
        self.dark: Dark | None = None
        self.plays_back = False  # stored pictures, which may repeat

    def adjust(self, exposure_s: float, gain: float, period_s: float = 0.1) -> None:
        """0 leaves a value alone. Raises InputError if the camera cannot comply."""
        if exposure_s or gain:
            raise InputError("this source has no exposure or gain")

    def capture(self, now_s: float) -> Exposure | None:
        """None when there are no more."""
        raise NotImplementedError


class SimulatedSky(Source):
    def __init__(self, scenario: Scenario, head: int = 0) -> None:
        self.simulator = Simulator(scenario, head)
        super().__init__(self.simulator.image(0))
        self.adjust(scenario.sensor.exposure_s, 1)

    def adjust(self, exposure_s: float, gain: float, period_s: float = 0.1) -> None:
        self.simulator.detector.exposure_s = self.exposure_s = exposure_s or self.exposure_s
        self.simulator.detector.gain = self.gain = gain or self.gain

    def capture(self, now_s: float) -> Exposure:
        return Exposure(self.simulator.image(now_s), now_s, self.exposure_s, self.gain)


class Driven(Source):
    """A video's frames keep their own spacing in time. A folder's are stamped when they are sent."""

    def __init__(self, driver: drivers.Source, has_own_times: bool = True) -> None:
        self._driver, self._has_own_times = driver, has_own_times
        if (first := driver.read(_TIMEOUT_S)) is None:
            raise InputError("the source has no frames")
        super().__init__(np.asarray(first.image))
        self._waiting, self._first_s = first if driver.is_file else None, first.time_s
        self.plays_back, self.exposure_s, self.gain = driver.is_file, driver.exposure_s, driver.gain

    def adjust(self, exposure_s: float, gain: float, period_s: float = 0.1) -> None:
        self._driver.adjust(period_s, exposure_s, gain)
        self.exposure_s, self.gain = self._driver.exposure_s, self._driver.gain

    def capture(self, now_s: float) -> Exposure | None:
        zero_s, waiting, self._waiting = time.monotonic() - now_s, self._waiting, None
        if (exposure := waiting or self._driver.read(_TIMEOUT_S)) is None:
            return None
        if not self._has_own_times:
            return exposure._replace(time_s=now_s)
        return exposure._replace(time_s=exposure.time_s - (self._first_s if self._driver.is_file else zero_s))


class SimulatedCamera(drivers.Source):
    """`flightsw run --source sim:SCENARIO`: a scenario's sky in real time, as a camera on the board."""

    is_simulated = True

    def __init__(self, scenario: str, wanted: Wanted) -> None:
        self._sky, self._period_s = SimulatedSky(load_scenario(scenario or "orbit")), wanted.period_s
        self.width, self.height, self.full_scale = self._sky.width, self._sky.height, 2**self._sky.bits - 1
        self.exposure_s, self.gain = self._sky.exposure_s, self._sky.gain
        self._began_s = self._due_s = time.monotonic()

    def adjust(self, period_s: float, exposure_s: float, gain: float) -> None:
        self._sky.adjust(exposure_s, gain)
        self._period_s, self.exposure_s, self.gain = period_s, self._sky.exposure_s, self._sky.gain

    def read(self, timeout_s: float) -> Exposure:
        self._due_s = max(self._due_s + max(self._period_s, self.exposure_s), time.monotonic())
        time.sleep(max(self._due_s - time.monotonic(), 0))
        middle_s = self._due_s - self.exposure_s / 2
        return self._sky.capture(middle_s - self._began_s)._replace(time_s=middle_s)
