"""The executive's public face: frames, hints and samples in, reports out."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from os import PathLike

from firmware_tables.errors import InputError
from flightsw.config import require_number, require_type, wrong_type
from flightsw.executive.assembly import Assembly
from flightsw.executive.channel import Channel
from flightsw.executive.estimation.alignment import MOST_HEADS
from flightsw.executive.modes import Mode
from flightsw.executive.report import Report
from flightsw.executive.settings import Settings
from flightsw.imaging.raw import AnyImage
from flightsw.optics.camera import Camera, changed
from flightsw.optics.observer import Observer
from flightsw.optics.rotation import Doubles
from flightsw.optics.site import Site
from flightsw.solving.tables import TableSource


class Tracker:
    """Follows the attitude from frame to frame. Not for use by two threads at once.

    `camera` is one camera, or a list of up to four whose frames are stamped on one clock. `method` is the one used when
    lost. `tables` is the path of a table image, or a list with one for each camera; by default they are cached.
    """

    def __init__(
        self,
        camera: Camera | Sequence[Camera],
        method: str = "auto",
        *,
        tables: TableSource | list[str | PathLike[str] | None] = None,
        settings: Settings | None = None,
    ) -> None:
        cameras = list(camera) if isinstance(camera, Iterable) and not isinstance(camera, str) else [camera]
        for one in cameras:
            require_type("the camera", one, Camera, "a Camera, as from Camera.load")
        if not 1 <= len(cameras) <= MOST_HEADS:
            raise InputError(f"a tracker takes 1 to {MOST_HEADS} cameras, not {len(cameras)}")
        sources: Sequence[TableSource] = tables if isinstance(tables, list | tuple) else [tables] * len(cameras)
        if len(sources) != len(cameras):
            raise InputError(f"there are {len(sources)} table images for {len(cameras)} cameras")
        self._channels = [
            Channel(one, method, tables=source, settings=settings) for one, source in zip(cameras, sources, strict=True)
        ]
        self._assembly = None
        if len(cameras) > 1:
            self._assembly = Assembly([one.mounting_quaternion for one in cameras], self.settings)
            for number, channel in enumerate(self._channels):
                channel.join(self._assembly, number)

    @property
    def mode(self) -> Mode:
        """The mode that the first head's next frame will start in."""
        return self._channels[0].mode

    @property
    def camera(self) -> Camera:
        """The first head's camera model in use, with any recalibration."""
        return self._channels[0].camera

    @property
    def cameras(self) -> list[Camera]:
        """Every head's camera model in use, with its mounting as estimated."""
        if not self._assembly:
            return [self.camera]
        pairs = zip(self._channels, self._assembly.alignment.mountings, strict=True)
        return [changed(channel.camera, mounting_quaternion=mounting) for channel, mounting in pairs]

    @property
    def settings(self) -> Settings:
        """The settings in use, which may be replaced."""
        return self._channels[0].settings

    @settings.setter
    def settings(self, settings: Settings) -> None:
        for channel in self._channels:
            channel.settings = settings

    def step(self, time_s: float, spots: Doubles, head: int = 0) -> Report:
        """Take a frame's rows of x, y, magnitude, and the time of its mid-exposure."""
        return self._channel(head).step(time_s, spots)

    def step_image(self, time_s: float, image: AnyImage, head: int = 0) -> Report:
        """Take a whole image, or a `RawImage`. While tracking, only the pixels around the predicted stars are read."""
        return self._channel(head).step_image(time_s, image)

    def coast(self, time_s: float, head: int = 0) -> Report:
        """The predicted attitude at a time with no frame. Later frames are not affected."""
        return self._channel(head).coast(time_s)

    def hint(self, quaternion: Sequence[float], sigma_deg: float = 3.0) -> None:
        """Offer a coarse attitude of the first head for the next frame. It is ignored while tracking."""
        for channel in self._channels:
            channel.hint(quaternion, sigma_deg)

    def gyro(self, time_s: float, rate_rad_s: Sequence[float]) -> None:
        """Queue a gyro sample: the rate about the body's axes, on the camera's clock.

        Give the samples up to a frame's time before that frame.
        """
        for channel in self._channels:
            channel.gyro(time_s, rate_rad_s)

    def set_date(
        self, date: datetime | str, time_s: float = 0.0, velocity_km_s: Sequence[float] = (0.0, 0.0, 0.0)
    ) -> None:
        """Give the date at `time_s`, so that reports have `utc` and stellar aberration is corrected.

        `date` is a datetime or ISO text, in UTC unless it has a zone. The velocity is in ICRS, relative to the Earth.
        If the frames' clock later goes back, or leaps by over ten years, the date is carried over.
        """
        for channel in self._channels:
            channel.set_observer(Observer(date, require_number("time_s", time_s, -1e15, 1e15), velocity_km_s))

    def set_site(
        self,
        latitude_deg: float,
        longitude_deg: float,
        height_m: float = 0.0,
        *,
        pressure_hpa: float | None = None,
        temperature_c: float | None = None,
        ut1_utc_s: float = 0.0,
    ) -> None:
        """Give the place, in geodetic degrees north and east. Call it again whenever the platform has moved.

        With a date too, refraction is corrected, and reports have the altitude, azimuth and local attitude. Air that
        is not given is the standard atmosphere's at that height.
        """
        site = Site(latitude_deg, longitude_deg, height_m, pressure_hpa, temperature_c, ut1_utc_s)
        for channel in self._channels:
            channel.set_site(site)

    def reset(self) -> None:
        """Forget the attitude and the clock, and leave STANDBY or SAFE. The calibration and the alignment stay."""
        for channel in self._channels:
            channel.reset()

    def standby(self) -> None:
        """Ignore frames until `reset`."""
        for channel in self._channels:
            channel.standby()

    def realign(self, head: int) -> None:
        """Learn a head's mounting afresh. This settles a dispute between two heads in favour of the other."""
        self._channel(head)
        if self._assembly:
            self._assembly.forget_mounting(head)

    def _channel(self, head: int) -> Channel:
        try:
            if 0 <= head < len(self._channels):
                return self._channels[head]
        except TypeError as error:
            raise wrong_type("head", head, "a whole number") from error
        raise InputError(f"there is no head {head}; they are numbered from 0 to {len(self._channels) - 1}")
