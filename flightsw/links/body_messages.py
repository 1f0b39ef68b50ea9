"""The messages of the host link that are about the body's axes: what a controller needs, and gyro samples in bulk."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Annotated, Any, Self

import numpy as np

from flightsw.executive.report import Report
from flightsw.links.codes import FRAME_TIME, HEAD
from flightsw.links.fields import Enumeration, Field, Record
from flightsw.links.message import MalformedMessage, Message, by_apid
from flightsw.optics.rotation import ARCSEC, Triple


class GyroClock(IntEnum):
    CAMERA = 0  # head 0's camera clock
    HOST = 1  # the host's clock, once TimeSync has tied it to the camera's
    UTC = 2  # in seconds from 1970, once the tracker has the date


GYRO_CLOCKS = Enumeration("clock", {clock.value: clock.name for clock in GyroClock})
GYRO_READING = Record(
    "reading",
    {
        "offset_s": Field("f32", "The reading's time minus the packet's `time_s`.", "s"),
        "x": Field("f32", "The rate about the body's x axis.", "rad/s"),
        "y": Field("f32", "The rate about the body's y axis.", "rad/s"),
        "z": Field("f32", "The rate about the body's z axis.", "rad/s"),
    },
    most=256,
)


def _about(what: str, axis: str, unit: str) -> Field:
    return Field("f32", f"{what} about the body's {axis} axis.", unit)


def _covariance(axes: str) -> Field:
    return Field("f32", f"The {axes} term of the attitude's covariance, about the body's axes.", "rad^2")


def _matrix(axes: str) -> Field:
    return Field("f32", f"The {axes} term of M, the gyro's scale and misalignment errors.")


class BodyState(Message, frozen=True):
    """A frame's rate, covariance and protection level about the body's axes, and what has been learnt of the gyro.

    The true rate is (I + M)(reading - bias). The gyro's fields are 0 unless `has_gyro` is set.
    """

    APID = 0x060
    time_s: Annotated[float, FRAME_TIME]
    head: Annotated[int, HEAD]
    valid: Annotated[bool, Field("bool", "Stars in this very frame back the attitude.")]
    has_gyro: Annotated[bool, Field("bool", "A gyro is in use.")]
    rate_x: Annotated[float, _about("The rate", "x", "rad/s")]
    rate_y: Annotated[float, _about("The rate", "y", "rad/s")]
    rate_z: Annotated[float, _about("The rate", "z", "rad/s")]
    xx: Annotated[float, _covariance("xx")]
    xy: Annotated[float, _covariance("xy")]
    xz: Annotated[float, _covariance("xz")]
    yy: Annotated[float, _covariance("yy")]
    yz: Annotated[float, _covariance("yz")]
    zz: Annotated[float, _covariance("zz")]
    protection_x: Annotated[float, _about("The protection level", "x", "rad")]
    protection_y: Annotated[float, _about("The protection level", "y", "rad")]
    protection_z: Annotated[float, _about("The protection level", "z", "rad")]
    bias_x: Annotated[float, _about("The gyro's bias", "x", "rad/s")]
    bias_y: Annotated[float, _about("The gyro's bias", "y", "rad/s")]
    bias_z: Annotated[float, _about("The gyro's bias", "z", "rad/s")]
    m_xx: Annotated[float, _matrix("xx")]
    m_xy: Annotated[float, _matrix("xy")]
    m_xz: Annotated[float, _matrix("xz")]
    m_yx: Annotated[float, _matrix("yx")]
    m_yy: Annotated[float, _matrix("yy")]
    m_yz: Annotated[float, _matrix("yz")]
    m_zx: Annotated[float, _matrix("zx")]
    m_zy: Annotated[float, _matrix("zy")]
    m_zz: Annotated[float, _matrix("zz")]
    delay_s: Annotated[float, Field("f32", "The delay of the gyro's readings.", "s")]

    @classmethod
    def of(cls, report: Report) -> Self:
        numbers = [*report.body_rate_rad_s, *report.body_covariance_rad2]
        numbers += [part * ARCSEC for part in report.body_protection_arcsec]
        gyro = report.gyro_calibration
        numbers += [*gyro.bias_rad_s, *np.ravel(gyro.matrix), gyro.delay_s] if gyro else [0.0] * 13
        clipped: list[Any] = np.clip(numbers, -1e38, 1e38).tolist()
        return cls(report.time_s, report.head, report.valid, gyro is not None, *clipped)


class GyroSamples(Message, frozen=True):
    """Several gyro readings in time order, which share one packet and one Ack."""

    APID, IS_COMMAND = 0x05C, True
    clock: Annotated[int, Field("u8", "The clock that the times are on.", names=GYRO_CLOCKS)]
    time_s: Annotated[
        float, Field("f64", "The time that each reading's `offset_s` is counted from.", "s", (-1e11, 1e11))
    ]
    data: Annotated[bytes, Field("records", "The readings.", record=GYRO_READING)]

    @classmethod
    def of(cls, clock: GyroClock, samples: Sequence[Sequence[float]]) -> Self:
        """Each sample is a time and three rates."""
        rows, time_s = np.array(samples, float), float(samples[0][0])
        rows[:, 0] -= time_s
        return cls(clock, time_s, rows.astype(">f4").tobytes())

    def samples(self) -> list[tuple[float, Triple]]:
        count, surplus = divmod(len(self.data), GYRO_READING.dtype.itemsize)
        if surplus or not 1 <= count <= GYRO_READING.most:
            raise MalformedMessage(f"GyroSamples takes 1 to {GYRO_READING.most} whole readings")
        with np.errstate(invalid="ignore"):  # a NaN may be a signalling one
            rows = np.frombuffer(self.data, ">f4").astype(float).reshape(-1, 4)
        if not (abs(rows) < 100).all():
            raise MalformedMessage("a reading's offset and rates must be numbers under 100")
        return [(self.time_s + offset_s, (x, y, z)) for offset_s, x, y, z in rows.tolist()]


TO_HOST = by_apid(BodyState)
FROM_HOST = by_apid(GyroSamples)
