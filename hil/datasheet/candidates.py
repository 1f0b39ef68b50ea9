"""A camera that might be bought: a sensor by its maker's figures, behind a lens. From those follow the electrons."""

import math
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import msgspec
from msgspec import Meta

from firmware_tables.errors import InputError
from flightsw import config
from flightsw.optics.camera_file import CameraKeys
from flightsw.optics.rotation import ARCSEC
from hil.scenario import Scenario, Sensor

FORMAT_VERSION = 1
_PHOTONS_S_MM2_NM = 100.0  # from a star of magnitude 0, near 550 nm
_MONO_BAND_NM, _GREEN_BAND_NM = 250.0, 100.0  # the width that passes as much as the real curve, at the peak efficiency
_TRANSMISSION = 0.8  # of an ordinary lens
_DIFFRACTION_UM = 0.23  # one sigma, for each unit of f-number, at 550 nm


class SensorFigures(msgspec.Struct, frozen=True, kw_only=True):
    width: Annotated[int, Meta(ge=64, le=10_000)]
    height: Annotated[int, Meta(ge=64, le=10_000)]
    pixel_um: Annotated[float, Meta(ge=0.3, le=50)]
    bits: Literal[8, 10, 12, 14, 16]
    bayer: bool = False
    line_time_s: Annotated[float, Meta(ge=0, le=1e-3)] = 0.0  # 0 for a global shutter
    quantum_efficiency: Annotated[float, Meta(gt=0, le=1)]  # at its peak; for a Bayer sensor, of the green pixels
    read_noise_e: Annotated[float, Meta(ge=0, le=1e3)]
    dark_current_e_s: Annotated[float, Meta(ge=0, le=1e5)]
    full_well_e: Annotated[float, Meta(ge=1e3, le=1e6)]


class Use(NamedTuple):
    """What all the candidates have in common."""

    exposure_s: float
    gain: float
    blur_um: float  # one sigma, of the lens without diffraction
    sky_magnitude: float  # of a square arcsecond
    seed: int


class Candidate(NamedTuple):
    name: str
    sensor: SensorFigures
    sources: dict[str, str]  # of each of the sensor's figures
    focal_length_mm: float
    f_number: float

    @classmethod
    def parse(cls, text: str) -> "Candidate":
        if not (parts := re.fullmatch(r"(.+):(\d+\.?\d*):(\d+\.?\d*)", text)):
            raise InputError(f"give a candidate as SENSOR:FOCAL_MM:F_NUMBER, such as IMX477:16:1.4, not {text!r}")
        focal_length_mm, f_number = float(parts[2]), float(parts[3])
        config.require_range("the focal length", focal_length_mm, 1, 1000)
        config.require_range("the f-number", f_number, 0.7, 32)
        figures = _figures_of(parts[1])
        sensor = config.convert({key: value for key, (value, _) in figures.items()}, SensorFigures, parts[1])
        name = f"{Path(parts[1]).stem}, {focal_length_mm:g} mm f/{f_number:g}"
        return cls(name, sensor, {key: source for key, (_, source) in figures.items()}, focal_length_mm, f_number)

    @property
    def aperture_mm(self) -> float:
        return self.focal_length_mm / self.f_number

    def scenario(self, use: Use) -> Scenario:
        sensor, focal_length_px = self.sensor, 1000 * self.focal_length_mm / self.sensor.pixel_um
        band_nm, area_mm2 = _GREEN_BAND_NM if sensor.bayer else _MONO_BAND_NM, math.pi * self.aperture_mm**2 / 4
        light_e_s = _PHOTONS_S_MM2_NM * band_nm * area_mm2 * _TRANSMISSION * sensor.quantum_efficiency
        sky_e_s = light_e_s * 10 ** (-0.4 * use.sky_magnitude) / (focal_length_px * ARCSEC) ** 2
        simulated = Sensor(
            bits=16,
            converter_bits=sensor.bits,
            bayer=sensor.bayer,
            e_per_count=sensor.full_well_e / 2**sensor.bits / use.gain,
            exposure_s=use.exposure_s,
            psf_sigma_px=max(math.hypot(use.blur_um, _DIFFRACTION_UM * self.f_number) / sensor.pixel_um, 0.2),
            zero_magnitude_e_s=light_e_s,
            sky_e_s=sky_e_s + sensor.dark_current_e_s,
            read_noise_e=sensor.read_noise_e,
        )
        keys = CameraKeys(
            width=sensor.width, height=sensor.height, focal_length_px=focal_length_px, line_time_s=sensor.line_time_s
        )
        return Scenario(camera=keys, sensor=simulated, rate_hz=min(10.0, 1 / use.exposure_s), seed=use.seed)


def _figures_of(name: str) -> dict[str, Any]:
    """Each with its source. A file may name a `preset`, and give only what differs from that."""
    presets = tomllib.loads(Path(__file__).with_name("sensors.toml").read_text())
    given = config.read_toml(Path(name), FORMAT_VERSION) if name.lower().endswith(".toml") else {"preset": name}
    preset = str(given.pop("preset", "")).upper()
    if preset and preset not in presets:
        raise InputError(config.unknown_name("sensor", preset, list(presets)))
    return {**presets.get(preset, {}), **{key: (value, "given") for key, value in given.items()}}
