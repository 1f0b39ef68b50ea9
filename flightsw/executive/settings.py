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
    return Setting(
        f"The gyro's {axis} reading divided by the true rate. It is negative if that axis is reversed.", (-1e3, 1e3)
    )


def _gyro_alignment(axis: str) -> Setting:
    return Setting(
        f"The {axis} component of the rotation vector from the gyro's axes to the body's.", (-180, 180), "deg"
    )


class Settings(msgspec.Struct, frozen=True, kw_only=True):
    """The executive's settings. Each field is a key of a settings file."""

    max_chance: Annotated[
        float, Setting("The highest allowed probability that a frame gives a false fix.", (1e-30, 0.1))
    ] = MAX_CHANCE
    effort: Annotated[
        float,
        Setting(
            "Multiplies the work that one search may do, and so its worst-case time. A live run caps it at 30, so that"
            " a search cannot trip the watchdog.",
            (1e-3, 1e4),
        ),
    ] = 1.0
    max_sigma_deg: Annotated[
        float, Setting("A frame is not valid if its sigma on any axis is larger than this.", (1e-4, 10), "deg")
    ] = 0.15
    max_rate_deg_s: Annotated[
        float,
        Setting(
            "A frame is not valid if the camera turns faster than this. At such rates faint star trails break up, and "
            "a fix on their ends is wrong by half a trail. Lower this if exposures are over 50 ms.",
            (0.01, 1000),
            "deg/s",
        ),
    ] = 25.0
    failing_frames: Annotated[
        int,
        Setting(
            "If Pyramid fails and NDSIA succeeds on this many frames, the mode changes to RECALIBRATE. Each frame in "
            "between that tracks normally takes one off that count. If every method fails on this many frames in a "
            "row, each with at least 8 spots, the mode changes to UNCALIBRATED.",
            (1, 1000),
        ),
    ] = 3
    recalibration_frames: Annotated[
        int,
        Setting(
            "Sets the length of RECALIBRATE. The tracker adopts the new camera model once that has fitted twice this "
            "many frames. It abandons the model once four times this many frames have failed.",
            (1, 1000),
        ),
    ] = 5
    clock_reset_frames: Annotated[
        int,
        Setting(
            "The tracker rejects a frame whose time stamp is not after the latest accepted one. If this many such "
            "stamps come in rising order, it concludes that the camera's clock was set back, and follows the new "
            "clock.",
            (2, 1_000_000),
        ),
    ] = 5
    recover_min_sigma_deg: Annotated[
        float,
        Setting(
            "In RECOVER, Kosik's method searches round the predicted attitude. It takes the prediction's sigma to be "
            "at least this.",
            (0.01, 60),
            "deg",
        ),
    ] = 2.0
    recover_max_sigma_deg: Annotated[
        float,
        Setting(
            "If the predicted attitude's sigma grows beyond this, the mode changes from RECOVER to LOST.",
            (0.01, 60),
            "deg",
        ),
    ] = 10.0
    manoeuvre_deg_s2: Annotated[
        float,
        Setting(
            "One sigma of the angular acceleration that the tracker allows for when it predicts the attitude.",
            (0, 100),
            "deg/s^2",
        ),
    ] = 1.0
    use_filter: Annotated[
        bool,
        Setting(
            "If false, each report gives the frame's own fix in place of the filtered attitude. The rate is still "
            "filtered. Also `--no-filter`."
        ),
    ] = True
    innovation_gate: Annotated[
        float,
        Setting(
            "A fix counts as a jump if its normalised innovation squared (chi-square, three degrees of freedom) is "
            "above this.",
            (5, 1e6),
        ),
    ] = 40.0
    unknown_rate_deg_s: Annotated[
        float,
        Setting(
            "One sigma of the rate before the tracker has measured it, as after a restart. It is also one sigma of a "
            "gyro's initial bias: the tracker rejects a gyro whose rate differs from the stars' by over three times "
            "this.",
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
        float, Setting("If no gyro sample comes for this long, the tracker goes on without the gyro.", (0.001, 60), "s")
    ] = 0.5
    alignment_sigma_deg: Annotated[
        float,
        Setting(
            "One sigma of the error in the mounting that a camera file gives, for every head but head 0. Unless this "
            "is under `max_sigma_deg`, such a head is not valid until it and an aligned head have once seen stars at "
            "the same time.",
            (1e-4, 5),
            "deg",
        ),
    ] = 0.5
    alignment_walk_arcsec: Annotated[
        float,
        Setting(
            "The random walk of a head's mounting in one second. The alignment filter assumes at least this much.",
            (1e-3, 100),
            "arcsec",
        ),
    ] = 0.15
    max_protection_deg: Annotated[
        float,
        Setting("A frame is not valid if its protection level on any axis is larger than this.", (1e-4, 180), "deg"),
    ] = 180.0
    freeze_calibration: Annotated[
        bool, Setting("If true, the tracker never changes the camera model's focal length, distortion or optical axis.")
    ] = False
    explain: Annotated[
        bool, Setting("If true, every report includes the error budget and each test's statistic. Also `--explain`.")
    ] = False
    gyro_delay_s: Annotated[
        float, Setting("The gyro's time stamp minus the camera's, for the same instant.", (-10, 10), "s")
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
            raise InputError("gyro_scale_x, gyro_scale_y and gyro_scale_z must each be at least 0.001 in size")


@cache
def declarations(kind: type[Settings]) -> dict[str, Setting]:
    hints = {name: hint for base in kind.__mro__ for name, hint in getattr(base, "__annotations__", {}).items()}
    return {name: hints[name].__metadata__[0] for name in kind.__struct_fields__}


def ranges_of(kind: type[Settings]) -> dict[str, tuple[float, float]]:
    return {name: setting.limits for name, setting in declarations(kind).items() if setting.limits}


Settings.RANGES = ranges_of(Settings)
