import math
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import click
import msgspec
import numpy as np

from firmware_tables.errors import InputError
from firmware_tables.files import write_text
from firmware_tables.image import Tables
from flightsw.cli.console import emit, protect
from flightsw.cli.options import PATH, recorded_tables_option, reference_option
from flightsw.config import toml_text
from flightsw.optics import rotation
from flightsw.optics.camera import Camera, changed
from flightsw.optics.rotation import Doubles
from flightsw.service.session.settings import FORMAT_VERSION, RunSettings
from flightsw.service.storage.recording import require_recording

if TYPE_CHECKING:
    from flightsw.analysis.gyro_fit import GyroFit
    from flightsw.analysis.installation import Measured
    from flightsw.analysis.reference import Comparison

# A measured value is used only if its sigma is below these limits. Each is about a tenth of the error that the tracker
# tolerates without calibration.
_MOST_TURN_SIGMA_DEG, _MOST_SCALE_SIGMA, _MOST_DELAY_SIGMA_S = 0.1, 0.003, 0.003
_MOST_READOUT_SIGMA_S = 0.002  # the sigma of the line time, multiplied by the number of rows


@click.command()
@click.argument("recording", type=PATH)
@click.option(
    "--output", type=PATH, required=True, help="Camera file to write, with the measured line time and mounting."
)
@click.option(
    "--settings-output", type=PATH, help="Settings file to write, with the gyro's alignment, scale and delay."
)
@reference_option
@recorded_tables_option
def align(
    recording: Path, output: Path, settings_output: Path | None, reference: Path | None, tables: tuple[Path, ...]
) -> None:
    """Measure the rolling shutter, the gyro and the mounting, from a recording of two minutes of turning by hand.

    Turn back and forth about all three axes, at a few degrees a second. With several heads, the first is measured.
    """
    from flightsw.analysis.installation import find_installation

    require_recording(recording)
    protect([recording, reference, *tables], [output, settings_output])
    found = find_installation(recording, [Tables.open(path) for path in tables], reference)
    emit(f"{'frames':15} {found.frames}")
    camera = _with_line_time(found.start.camera, found.line_time_s)
    if found.mounting:
        camera = _with_mounting(camera, found.mounting)
    if found.gyro:
        settings = _gyro_settings(found.gyro, camera)
    else:
        settings = {}
        emit(f"{'gyro':15} not found: the recording has no samples")
    camera.save(output)
    if settings_output:
        _write_settings(settings_output, found.start.settings, settings)


def _with_line_time(camera: Camera, line_time_s: "Measured") -> Camera:
    if line_time_s.sigma * camera.height > _MOST_READOUT_SIGMA_S:
        emit(f"{'line time':15} not found: turn faster, at a few degrees a second across the boresight")
        return camera
    shutter = "" if line_time_s.is_significant else ", so the shutter is taken to be global"
    emit(f"{'line time':15} {1e6 * line_time_s.value:.2f} +/- {1e6 * line_time_s.sigma:.2f} microseconds{shutter}")
    return changed(camera, line_time_s=line_time_s.value if line_time_s.is_significant else 0.0)


def _with_mounting(camera: Camera, found: "Comparison") -> Camera:
    if lacking := _advice_if_unobserved(found.mounting_covariance):
        emit(f"{'mounting':15} not found: the reference has a frame of its own, so {lacking}")
        return camera
    mounting = rotation.normalised(found.mounting * math.copysign(1, found.mounting[3]))
    sigmas_arcsec = np.sqrt(found.mounting_covariance.diagonal()) / rotation.ARCSEC
    emit(f"{'mounting':15} quaternion {_listed(mounting, 7)} +/- {_listed(sigmas_arcsec, 1)} arcsec")
    return changed(camera, mounting_quaternion=mounting)


def _gyro_settings(gyro: "GyroFit", camera: Camera) -> dict[str, float]:
    settings: dict[str, float] = {}
    if (gyro.scale_sigmas > _MOST_SCALE_SIGMA * abs(gyro.scales)).any() or _advice_if_unobserved(
        gyro.to_camera_covariance
    ):
        about = " and ".join(gyro.quiet_axes)
        emit(f"{'gyro alignment':15} not found, nor its scale: turn back and forth about the camera's {about}")
    else:
        to_body = rotation.multiply(camera.mounting_quaternion, gyro.to_camera)
        turn_deg = np.degrees(rotation.turn_between(rotation.IDENTITY, to_body))
        mounting = rotation.matrix_of(camera.mounting_quaternion)
        sigmas_deg = np.degrees(np.sqrt((mounting @ gyro.to_camera_covariance @ mounting.T).diagonal()))
        emit(f"{'gyro alignment':15} {_listed(turn_deg, 4)} +/- {_listed(sigmas_deg, 4)} degrees")
        emit(f"{'gyro scale':15} {_listed(gyro.scales, 5)} +/- {_listed(gyro.scale_sigmas, 5)}")
        for axis, part_deg, scale in zip("xyz", turn_deg.tolist(), gyro.scales.tolist(), strict=True):
            settings |= {f"gyro_alignment_{axis}_deg": round(part_deg, 5), f"gyro_scale_{axis}": round(scale, 6)}
    if gyro.delay_sigma_s > _MOST_DELAY_SIGMA_S:
        emit(f"{'gyro delay':15} not found: change the rate more often, since a steady turn hides a delay")
        return settings
    latency = f"the camera's latency against the gyro is {-1000 * gyro.delay_s:.2f} ms"
    emit(f"{'gyro delay':15} {1000 * gyro.delay_s:.2f} +/- {1000 * gyro.delay_sigma_s:.2f} ms; that is, {latency}")
    return settings | {"gyro_delay_s": round(gyro.delay_s, 6)}


def _advice_if_unobserved(covariance: Doubles) -> str | None:
    """Say which turn is missing if the alignment is poorly measured.

    A turn about an axis cannot show a misalignment about that same axis.
    """
    variances, axes = np.linalg.eigh(covariance)
    if math.degrees(math.sqrt(max(variances[-1], 0))) <= _MOST_TURN_SIGMA_DEG:
        return None
    others = [name for place, name in enumerate("xyz") if place != abs(axes[:, -1]).argmax()]
    return f"turn about the camera's {others[0]} or {others[1]} too"


def _listed(values: Iterable[float], decimals: int) -> str:
    return ", ".join(f"{value:.{decimals}f}" for value in values)


def _write_settings(path: Path, recorded: RunSettings, found: dict[str, float]) -> None:
    """Write the measured settings, and also those of the recording that differ from the defaults."""
    defaults, wanted = RunSettings(), msgspec.structs.asdict(recorded) | found
    try:
        msgspec.convert(wanted, RunSettings)
    except msgspec.ValidationError as error:
        raise InputError(f"{path} is not written, since a measured gyro setting is out of range: {error}") from error
    own = {name: value for name, value in wanted.items() if value != getattr(defaults, name)}
    own.pop("allow_repeated_frames", None)  # A run on a table of spots sets this by itself.
    write_text(path, toml_text({"format": FORMAT_VERSION, **own}))
