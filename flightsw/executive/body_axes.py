"""From the camera's axes, which the filters work in, to the body's, which a controller works in."""

from flightsw.executive.report import GyroCalibration
from flightsw.optics import rotation
from flightsw.optics.rotation import IDENTITY, Quaternion, Triple
from flightsw_ext.attitude.estimate import rotated
from flightsw_ext.attitude.gyro_filter import GyroFilter


def bound_about_body(mounting: Quaternion, bound: Triple) -> Triple:
    """The box about the body's axes that holds a box about the camera's."""
    x, y, z = (abs(rotation.matrix_of(mounting)) @ bound).tolist()
    return x, y, z


def gyro_about_body(mounting: Quaternion, gyro: GyroFilter) -> GyroCalibration:
    if mounting == IDENTITY:
        return GyroCalibration(gyro.bias(), gyro.matrix_error(), gyro.delay_s)
    to_body = rotation.matrix_of(mounting)
    x, y, z = map(tuple, (to_body @ gyro.matrix_error() @ to_body.T).tolist())
    return GyroCalibration(rotated(mounting, gyro.bias()), (x, y, z), gyro.delay_s)
