"""The settings of `flightsw run`: the executive's, those of the camera link, and the rates of telemetry."""

import math
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from firmware_tables.errors import InputError
from flightsw import config
from flightsw.executive.settings import Setting, Settings, declarations, ranges_of
from flightsw.links.camera_messages import MAX_SPOTS, WINDOW_RANGE_PX

FORMAT_VERSION = 1
_PER_HEAD_SETTINGS = ("frame_rate_hz", "baud", "exposure_s", "gain", "lens_position_dioptres")
_BAUDS = ("baud", "baud_1", "baud_2", "baud_3")


def _rate(meaning: str) -> Setting:
    return Setting(meaning, (0, 1000), "Hz")


def _per_head(name: str, head: int, most: float, unit: str = "") -> Setting:
    return Setting(f"`{name}` for head {head}. If 0, that head uses head 0's value.", (0, most), unit)


class RunSettings(Settings, frozen=True, kw_only=True):
    frame_rate_hz: Annotated[
        float, Setting("The frame rate that the tracker asks the camera for. Also `--rate`.", (0.001, 1000), "Hz")
    ] = 10.0
    baud: Annotated[
        int,
        Setting(
            "The camera link's speed. For USB or a socket, give the bits a second that the link can carry. Also "
            "`--baud`.",
            (1200, 2e9),
        ),
    ] = 115_200
    content: Annotated[
        Literal["auto", "spots", "windows", "frames"],
        Setting(
            "What the tracker asks the camera to send: `spots`, `windows` or whole `frames`. `auto` chooses the most "
            "detailed of these that fits the link."
        ),
    ] = "auto"
    exposure_s: Annotated[
        float,
        Setting(
            "The exposure that the tracker asks the camera for. 0 leaves the camera's exposure as it is.",
            (0, 1000),
            "s",
        ),
    ] = 0.0
    gain: Annotated[
        float, Setting("The gain that the tracker asks the camera for. 0 leaves the camera's gain as it is.", (0, 655))
    ] = 0.0
    auto_exposure: Annotated[
        bool,
        Setting(
            "If true, the tracker chooses the exposure and gain from the frames, starting at `exposure_s` and `gain`. "
            "Also `--auto-exposure`."
        ),
    ] = False
    max_exposure_s: Annotated[
        float,
        Setting("The longest exposure that `auto_exposure` may choose. 0 means the frame period.", (0, 1000), "s"),
    ] = 0.0
    max_gain: Annotated[float, Setting("The highest gain that `auto_exposure` may choose.", (1, 655))] = 16.0
    lens_position_dioptres: Annotated[
        float,
        Setting(
            "The focus of a camera with a lens motor. 0 is infinity; `flightsw calibrate` finds the best.", (0, 32)
        ),
    ] = 0.0
    window_px: Annotated[
        int,
        Setting(
            "The side of each window that the tracker asks for. A star's trail must fit inside it.",
            WINDOW_RANGE_PX,
            "px",
        ),
    ] = 16
    backlog_frames: Annotated[
        int,
        Setting(
            "If more frames than this are waiting, the tracker drops the oldest. Of whole images, it keeps only the "
            "newest.",
            (1, 1000),
        ),
    ] = 3
    silent_frames: Annotated[
        int,
        Setting(
            "The camera counts as silent once it has sent nothing for this many frame periods, or for this many "
            "exposures if those are longer.",
            (2, 1000),
        ),
    ] = 5
    allow_repeated_frames: Annotated[
        bool,
        Setting(
            "If true, the tracker accepts a frame that exactly repeats an earlier one, and does not report the camera "
            "as frozen. Use it for a test rig that loops one picture."
        ),
    ] = False
    camera_latency_s: Annotated[
        float,
        Setting(
            "With `--source`, this is how late the frames' times still are once the driver has allowed for the "
            "exposure and the readout, and the tracker subtracts it. `flightsw align` measures it. "
            "With `--port`, it is the shortest time from a frame's stamp to its arrival, or 0 if "
            "that is not known; it is used only if the camera does not answer ClockQuery.",
            (0, 1000),
            "s",
        ),
    ] = 0.0
    attitude_hz: Annotated[float, _rate("How often the tracker sends Attitude. It sends at most one a frame.")] = 1000.0
    health_hz: Annotated[float, Setting("How often the tracker sends Health.", (0, 10), "Hz")] = 1.0
    status_hz: Annotated[float, _rate("How often the tracker sends Status. It sends at most one a frame.")] = 1.0
    body_state_hz: Annotated[float, _rate("How often the tracker sends BodyState. It sends at most one a frame.")] = 1.0
    gyro_hz: Annotated[
        float,
        Setting(
            "How many gyro samples a second the host will send. The tracker uses this only to check that the traffic "
            "fits the host link.",
            (0, 1e4),
            "Hz",
        ),
    ] = 0.0
    gyro_samples_a_packet: Annotated[
        int,
        Setting("How many gyro samples the host will put in each packet, for the same check as `gyro_hz`.", (1, 256)),
    ] = 1
    identity_hz: Annotated[float, Setting("How often the tracker sends Identity.", (0, 10), "Hz")] = 0.1
    star_data_hz: Annotated[float, _rate("For how many frames a second the tracker sends StarData.")] = 0.2
    star_data_stars: Annotated[int, Setting("The most stars that StarData gives for one frame.", (1, MAX_SPOTS))] = 64
    event_hz: Annotated[
        float, _rate("The most LoggedEvent packets that the tracker sends a second. Further events wait in the log.")
    ] = 5.0
    event_severity: Annotated[
        int,
        Setting(
            "The tracker sends LoggedEvent unasked only for events of at least this severity: 0 info, 1 warning or 2 "
            "error.",
            (0, 2),
        ),
    ] = 0
    frame_rate_hz_1: Annotated[float, _per_head("frame_rate_hz", 1, 1000, "Hz")] = 0.0
    baud_1: Annotated[int, _per_head("baud", 1, 2e9)] = 0
    exposure_s_1: Annotated[float, _per_head("exposure_s", 1, 1000, "s")] = 0.0
    gain_1: Annotated[float, _per_head("gain", 1, 655)] = 0.0
    lens_position_dioptres_1: Annotated[float, _per_head("lens_position_dioptres", 1, 32)] = 0.0
    frame_rate_hz_2: Annotated[float, _per_head("frame_rate_hz", 2, 1000, "Hz")] = 0.0
    baud_2: Annotated[int, _per_head("baud", 2, 2e9)] = 0
    exposure_s_2: Annotated[float, _per_head("exposure_s", 2, 1000, "s")] = 0.0
    gain_2: Annotated[float, _per_head("gain", 2, 655)] = 0.0
    lens_position_dioptres_2: Annotated[float, _per_head("lens_position_dioptres", 2, 32)] = 0.0
    frame_rate_hz_3: Annotated[float, _per_head("frame_rate_hz", 3, 1000, "Hz")] = 0.0
    baud_3: Annotated[int, _per_head("baud", 3, 2e9)] = 0
    exposure_s_3: Annotated[float, _per_head("exposure_s", 3, 1000, "s")] = 0.0
    gain_3: Annotated[float, _per_head("gain", 3, 655)] = 0.0
    lens_position_dioptres_3: Annotated[float, _per_head("lens_position_dioptres", 3, 32)] = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in _PER_HEAD_SETTINGS:
            for head in (1, 2, 3):
                if value := getattr(self, f"{name}_{head}"):
                    config.require_range(f"a head's {name}", value, *self.RANGES[name])

    def of_head(self, head: int) -> "RunSettings":
        own = {name: value for name in _PER_HEAD_SETTINGS if head and (value := getattr(self, f"{name}_{head}"))}
        return msgspec.structs.replace(self, **own) if own else self


RunSettings.RANGES = ranges_of(RunSettings)

# The settings that the host may read and change. A wrong `baud` would cut the camera off.
PARAMETERS = {name: setting for name, setting in declarations(RunSettings).items() if name not in (*_BAUDS, "content")}


def load_settings(path: Path | None, overrides: dict[str, object]) -> RunSettings:
    """Read the settings file, if there is one, and then apply each override that is not None."""
    values = _read(path) if path else {}
    values.update({key: value for key, value in overrides.items() if value is not None})
    return config.convert(values, RunSettings, path or "settings")


def with_uploaded(settings: RunSettings, path: Path) -> RunSettings:
    """The keys in an uploaded file take the place of those from the command line, except for `baud`."""
    uploaded = {key: value for key, value in _read(path).items() if key not in _BAUDS}
    return config.convert(msgspec.structs.asdict(settings) | uploaded, RunSettings, path)


def settings_file(settings: RunSettings) -> bytes:
    return config.toml_text({"format": FORMAT_VERSION, **msgspec.structs.asdict(settings)}).encode()


def parameter_named(name: bytes) -> str:
    text = name[:64].decode(errors="replace")
    if text not in PARAMETERS:
        raise InputError(config.unknown_name("parameter", text, sorted(PARAMETERS)))
    return text


def with_parameter(settings: RunSettings, name: str, value: float) -> RunSettings:
    given = int(value) if math.isfinite(value) and value == int(value) else value
    return config.convert({**msgspec.structs.asdict(settings), name: given}, RunSettings, "refused")


def _read(path: Path) -> dict[str, object]:
    return {key.lower(): value for key, value in config.read_toml(path, FORMAT_VERSION).items()}
