"""The tracker's attitude as the fields of MAVLink's ODOMETRY."""

import math
from typing import Any, Literal, TypeAlias

import numpy as np

from flightsw.links.host_messages import Attitude
from flightsw.links.site_messages import LocalAttitude
from flightsw.optics import rotation
from flightsw.optics.rotation import Doubles
from flightsw_ext.attitude.estimate import Covariance, rotated

Autopilot: TypeAlias = Literal["ardupilot", "px4"]

_LOCAL_NED, _BODY_FRD, _LOCAL_FRD = 1, 12, 20  # of MAV_FRAME
_VISION = 2  # of MAV_ESTIMATOR_TYPE; PX4's filter takes no other kind that fits
_NOWHERE_M2 = 1e12  # the variance of a position that says nothing
_UPPER = np.triu_indices(6)


def odometry_fields(attitude: Attitude, local: LocalAttitude, autopilot: Autopilot | None) -> dict[str, Any]:
    """The fields of one ODOMETRY message.

    The position is NaN by default. ArduPilot and PX4 would then ignore the heading, so they get a position of zero with
    a sigma of 1,000 km.
    """
    body = (attitude.body_x, attitude.body_y, attitude.body_z, attitude.body_w)
    mounting = rotation.multiply(rotation.inverse(body), (attitude.x, attitude.y, attitude.z, attitude.w))
    about_camera = Covariance(attitude.xx, attitude.xy, attitude.xz, attitude.yy, attitude.yz, attitude.zz)
    about_body = np.array(about_camera.rotated(mounting).terms())[[[0, 1, 2], [1, 3, 4], [2, 4, 5]]]
    jacobian, pose = _euler_jacobian(local), _NOWHERE_M2 * np.eye(6)
    pose[3:, 3:] = jacobian @ about_body @ jacobian.T
    rates = rotated(mounting, (attitude.rate_x, attitude.rate_y, attitude.rate_z))
    return {
        "time_usec": round(1e6 * local.unix_time_s),
        # ArduPilot treats LOCAL_FRD as north, east and down.
        "frame_id": _LOCAL_FRD if autopilot == "ardupilot" else _LOCAL_NED,
        "child_frame_id": _BODY_FRD,
        **dict.fromkeys(("x", "y", "z"), 0.0 if autopilot else math.nan),
        "q": (local.w, local.x, local.y, local.z),
        **dict.fromkeys(("vx", "vy", "vz"), math.nan),
        **dict(zip(("rollspeed", "pitchspeed", "yawspeed"), rates, strict=True)),
        "pose_covariance": pose[_UPPER].tolist(),
        "velocity_covariance": [math.nan] + [0.0] * 20,
        "estimator_type": _VISION,
    }


def _euler_jacobian(local: LocalAttitude) -> Doubles:
    """How roll, pitch and yaw change for a small turn about the body's axes."""
    x, y, z = rotated(rotation.inverse((local.x, local.y, local.z, local.w)), (0, 0, 1))  # down, in the body's axes
    roll, level = math.atan2(y, z), max(math.hypot(y, z), 1e-6)  # the cosine of the pitch, whose sine is -x
    sine, cosine = math.sin(roll), math.cos(roll)
    return np.array(
        [[1, -x * sine / level, -x * cosine / level], [0, cosine, -sine], [0, sine / level, cosine / level]]
    )
