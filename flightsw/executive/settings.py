"""The executive's thresholds. Each is declared once here, with its limits, unit and meaning."""

from functools import cache
from typing import Annotated, ClassVar, NamedTuple

import msgspec

from firmware_tables.errors import InputError
from flightsw.config import require_range
from flightsw.solving.ladder import MAX_CHANCE


class Setting(NamedTuple):
    meaning: str
    limits: tuple[float, float] | None = None  # of a number
    unit: str = ""


def _gyro_scale(axis: str) -> Setting:
    return Setting(f"The gyro's reading about its {axis} axis, over the true rate. Negative if reversed.", (-1e3, 1e3))


def _gyro_alignment(axis: str) -> Setting:
    return Setting(f"The {axis} of the rotation vector from the gyro's axes to the body's.", (-180, 180), "deg")


class Settings(msgspec.Struct, frozen=True, kw_only=True):
    """The executive's settings. Each field is a key of a settings file."""

    max_chance: Annotated[float, Setting("The accepted chance of a false fix in a frame.", (1e-30, 0.1))] = MAX_CHANCE
    effort: Annotated[
        float,
        Setting(
            "Scales the search budget, and so the worst-case time. A live run uses at most 30, for its watchdog.",
            (1e-3, 1e4),
        ),
    ] = 1.0
    max_sigma_deg: Annotated[
        float, Setting("A frame is not valid if its sigma on any axis is larger than this.", (1e-4, 10), "deg")
    ] = 0.15
    max_rate_deg_s: Annotated[
        float,
        Setting(
            "A frame at a higher rate is not valid. Faint trails break up, and a fix on their ends is out by half a "
            "trail. Lower this if exposures are over 50 ms.",
            (0.01, 1000),
            "deg/s",
        ),
    ] = 25.0
    failing_frames: Annotated[
        int,
        Setting(
            "How many frames may fail before the mode changes. That many which only NDSIA solves lead to RECALIBRATE. "
            "That many which nothing solves, though each has 8 spots, lead to UNCALIBRATED.",
            (1, 1000),
        ),
    ] = 3
    recalibration_frames: Annotated[
        int,
        Setting(
            "A recalibration is adopted once it has fitted twice this many frames, and is given up after four times "
            "this many failures.",
            (1, 1000),
        ),
    ] = 5
    clock_reset_frames: Annotated[
        int,
        Setting(
            "How many time stamps must rise, though all lie in the past, to show that the clock was set back. Until "
            "then each is rejected.",
            (2, 1_000_000),
        ),
    ] = 5
    recover_min_sigma_deg: Annotated[float, Setting("The least width of Kosik's prior.", (0.01, 60), "deg")] = 2.0
    recover_max_sigma_deg: Annotated[float, Setting("A wider prior is given up.", (0.01, 60), "deg")] = 10.0
    manoeuvre_deg_s2: Annotated[float, Setting("One sigma of unseen angular acceleration.", (0, 100), "deg/s^2")] = 1.0
    use_filter: Annotated[
        bool, Setting("False reports each frame's own fit. The rate is still filtered. Also `--no-filter`.")
    ] = True
    innovation_gate: Annotated[
        float, Setting("A fix further from the prediction is a jump. Chi-square, three degrees of freedom.", (5, 1e6))
    ] = 40.0
    unknown_rate_deg_s: Annotated[
        float,
        Setting(
            "One sigma of the rate in the first search after a restart, and of a gyro's bias. A gyro three times as "
            "far from the stars is rejected.",
            (0.001, 100),
            "deg/s",
        ),
    ] = 2.0
    quiet_rate_walk_arcsec_s: Annotated[
        float, Setting("The rate's random walk in one second, in the quietest motion model.", (1e-4, 1e5), "arcsec/s")
    ] = 0.2
    gyro_angle_walk_deg_rt_h: Annotated[float, Setting("The gyro's angle random walk.", (0, 100), "deg/h^0.5")] = 0.3
    gyro_bias_walk_arcsec_s: Annotated[
        float, Setting("The random walk of the gyro's bias in one second.", (1e-4, 1e5), "arcsec/s")
    ] = 0.2
    gyro_timeout_s: Annotated[
        float, Setting("Without samples for this long, the gyro is done without.", (0.001, 60), "s")
    ] = 0.5
    alignment_sigma_deg: Annotated[
        float,
        Setting(
            "One sigma of the error in a further head's mounting, as its camera file gives it. Unless this is under "
            "`max_sigma_deg`, that head is not valid until it has once seen stars together with an aligned one.",
            (1e-4, 5),
            "deg",
        ),
    ] = 0.5
    alignment_walk_arcsec: Annotated[
        float, Setting("The least random walk of a head's alignment in one second.", (1e-3, 100), "arcsec")
    ] = 0.15
    max_protection_deg: Annotated[
        float,
        Setting("A frame is not valid if its protection level on any axis is larger than this.", (1e-4, 180), "deg"),
    ] = 180.0
    freeze_calibration: Annotated[
        bool, Setting("True keeps the camera in use as it is: its focal length, distortion and axis never change.")
    ] = False
    explain: Annotated[
        bool, Setting("True adds the error budget and each test's statistic to every report. Also `--explain`.")
    ] = False
    gyro_delay_s: Annotated[
        float, Setting("How much later the gyro stamps a moment than the camera does.", (-10, 10), "s")
    ] = 0.0
    gyro_scale_x: Annotated[float, _gyro_scale("x")] = 1.0
    gyro_scale_y: Annotated[float, _gyro_scale("y")] = 1.0
    gyro_scale_z: Annotated[float, _gyro_scale("z")] = 1.0
    gyro_alignment_x_deg: Annotated[float, _gyro_alignment("x")] = 0.0
    gyro_alignment_y_deg: Annotated[float, _gyro_alignment("y")] = 0.0
    gyro_alignment_z_deg: Annotated[float, _gyro_alignment("z")] = 0.0

    RANGES: ClassVar[dict[str, tuple[float, float]]]

    def __post_init__(self) -> None:
        for name, (low, high) in self.RANGES.items():
            require_range(name, getattr(self, name), low, high)
        if min(abs(self.gyro_scale_x), abs(self.gyro_scale_y), abs(self.gyro_scale_z)) < 1e-3:
            raise InputError("a gyro's scale must be at least 0.001 in size")


@cache
def declarations(kind: type[Settings]) -> dict[str, Setting]:
    hints = {name: hint for base in kind.__mro__ for name, hint in getattr(base, "__annotations__", {}).items()}
    return {name: hints[name].__metadata__[0] for name in kind.__struct_fields__}


def ranges_of(kind: type[Settings]) -> dict[str, tuple[float, float]]:
    return {name: setting.limits for name, setting in declarations(kind).items() if setting.limits}


Settings.RANGES = ranges_of(Settings)
