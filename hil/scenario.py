"""Scenario files. docs/bench.md lists the keys."""

import math
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, field

from firmware_tables.errors import InputError
from flightsw import config
from flightsw.optics.camera import Camera
from flightsw.optics.camera_file import CameraKeys

FORMAT_VERSION = 1
_SHIPPED = Path(__file__).parent / "scenarios"

Seconds = Annotated[float, Meta(ge=0, le=1e6)]
Amount = Annotated[float, Meta(ge=0, le=1e9)]
Count = Annotated[int, Meta(ge=0, le=10_000)]
Rate = Annotated[float, Meta(ge=-100, le=100)]
Share = Annotated[float, Meta(ge=-0.3, le=0.3)]
FaultKind = Literal["noise", "lost_bytes", "cut", "repeat", "oversized", "silence", "vanish"]


class Section(msgspec.Struct, frozen=True, kw_only=True):
    pass


class Sensor(Section, frozen=True, kw_only=True):
    bits: Literal[8, 16] = 8
    converter_bits: Literal[0, 8, 10, 12, 14, 16] = 0  # if it fills fewer than `bits`
    bayer: bool = False  # RGGB; the light is that of a green pixel
    exposure_s: Annotated[float, Meta(gt=0, le=60)] = 0.05
    psf_sigma_px: Annotated[float, Meta(ge=0.2, le=20)] = 0.9
    zero_magnitude_e_s: Amount = 4e6
    sky_e_s: Amount = 400.0  # in each pixel
    read_noise_e: Amount = 5.0
    e_per_count: Annotated[float, Meta(ge=0.01, le=1e4)] = 4.0
    hot_pixels: Count = 20
    hot_clumps: Count = 0  # of two to four pixels
    blinking_pixels: Count = 0  # hot in half of the frames
    defocus_px: Annotated[float, Meta(ge=0, le=20)] = 0.0  # the radius of the ring


class Period(Section, frozen=True, kw_only=True):
    at_s: Seconds
    for_s: Seconds = 0.5

    def covers(self, time_s: float) -> bool:
        return self.at_s <= time_s < self.at_s + self.for_s


class Turn(Period, frozen=True, kw_only=True):
    rate_deg_s: tuple[Rate, Rate, Rate]


class Fault(Period, frozen=True, kw_only=True):
    kind: FaultKind


class Motion(Section, frozen=True, kw_only=True):
    rate_deg_s: tuple[Rate, Rate, Rate] = (0.05, 0.03, 0.02)
    slew_deg_s: tuple[Rate, Rate, Rate] = (0.0, 0.0, 0.0)  # the peak of a slew from rest to rest
    slew_period_s: Annotated[float, Meta(ge=0.1, le=1e6)] = 60.0
    turns: tuple[Turn, ...] = ()


class Body(Section, frozen=True, kw_only=True):
    kind: Literal["planet", "moon", "earth"]
    offset_deg: tuple[float, float]  # of its centre from the boresight at time 0, along image x and y
    magnitude: Annotated[float, Meta(ge=-10, le=20)] = -2.0  # of a planet


class Sky(Section, frozen=True, kw_only=True):
    false_stars: Count = 2
    radiation_hits: Count = 0
    debris: Count = 0  # sunlit specks, each drifting its own way
    debris_speed_px_s: Amount = 15.0  # one sigma, along x and y
    stray_light_e_s: Amount = 0.0  # at the right-hand edge, falling away to the left
    bodies: tuple[Body, ...] = ()
    blinded: tuple[Period, ...] = ()


class Optics(Section, frozen=True, kw_only=True):
    shock_s: Seconds = 0.0
    focal_step: Share = 0.0
    focal_drift_per_s: Annotated[float, Meta(ge=-0.01, le=0.01)] = 0.0
    axis_step_px: tuple[Rate, Rate] = (0.0, 0.0)


class Gyro(Section, frozen=True, kw_only=True):
    rate_hz: Annotated[float, Meta(ge=1, le=1000)] = 20.0
    bias_deg_h: tuple[float, float, float] = (0.0, 0.0, 0.0)
    angle_walk_deg_rt_h: Amount = 0.2


class Link(Section, frozen=True, kw_only=True):
    baud: Annotated[int, Meta(ge=1200, le=2_000_000_000)] = 115_200
    bit_error_rate: Annotated[float, Meta(ge=0, le=0.1)] = 0.0
    faults: tuple[Fault, ...] = ()


class Limits(Section, frozen=True, kw_only=True):
    valid_pct: Annotated[float, Meta(ge=0, le=100)] = 95.0  # of the frames that arrived intact and show stars
    rms_arcsec: Amount = 30.0  # across the boresight
    max_arcsec: Amount = 1800.0
    recovery_frames: Count = 2  # tracking by this good frame after a fault
    valid_hz: Amount = 0.0


class FurtherHead(Section, frozen=True, kw_only=True):
    mounting_quaternion: tuple[float, float, float, float]  # as its camera file will say
    mounting_error_deg: tuple[Rate, Rate, Rate] = (0.0, 0.0, 0.0)  # the truth's turn from that, about its own axes
    camera: CameraKeys | None = None  # None: the first head's
    blinded: tuple[Period, ...] = ()


class Scenario(Section, frozen=True, kw_only=True):
    title: str = ""
    duration_s: Annotated[float, Meta(gt=0, le=1e6)] = 20.0
    rate_hz: Annotated[float, Meta(ge=0.01, le=100)] = 10.0
    seed: Annotated[int, Meta(ge=0)] = 1
    camera: CameraKeys = field(
        default_factory=lambda: CameraKeys(
            width=1024, height=1024, fov_deg=20, magnitude_limit=5.5, centroid_sigma_px=0.1, epoch=2026
        )
    )
    sensor: Sensor = Sensor()
    motion: Motion = Motion()
    sky: Sky = Sky()
    optics: Optics = Optics()
    gyro: Gyro | None = None
    link: Link = Link()
    limits: Limits = Limits()
    heads: Annotated[tuple[FurtherHead, ...], Meta(max_length=3)] = ()

    def __post_init__(self) -> None:
        Camera(**self.camera.camera_fields())
        if self.sensor.exposure_s * self.rate_hz > 1:
            raise InputError("sensor.exposure_s is longer than the time between frames at this rate_hz")
        if math.fabs(self.optics.focal_drift_per_s * self.duration_s) > 0.3:
            raise InputError("optics.focal_drift_per_s changes the focal length by over 30% in duration_s")

    def of_head(self, head: int) -> "Scenario":
        """What that head meets. Bodies, shocks and faults of the link are the first head's alone."""
        if not 0 <= head <= len(self.heads):
            raise InputError(f"the scenario has no head {head}")
        if head == 0:
            return self
        further, replace = self.heads[head - 1], msgspec.structs.replace
        camera = replace(further.camera or self.camera, mounting_quaternion=further.mounting_quaternion)
        Camera(**camera.camera_fields())
        sky = replace(self.sky, blinded=further.blinded, bodies=())
        return replace(self, camera=camera, sky=sky, optics=Optics(), link=replace(self.link, faults=()), heads=())

    def is_blinded(self, time_s: float) -> bool:
        return any(period.covers(time_s) for period in self.sky.blinded)


def shipped_names() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.toml"))


def scenario_path(name: str) -> Path:
    """A file, or the name of a shipped scenario."""
    if Path(name).is_file() or Path(name).suffix or "/" in name:
        return Path(name)
    if name not in shipped_names():
        raise InputError(config.unknown_name("scenario", name, shipped_names()))
    return _SHIPPED / f"{name}.toml"


def load_scenario(name: str) -> Scenario:
    path = scenario_path(name)
    if not (values := config.read_toml(path, FORMAT_VERSION)):
        raise InputError(f"{path} holds no settings")
    return config.convert(values, Scenario, path)
