"""flightsw as a Basilisk module, for people's own simulations. docs/closed-loop.md has an example."""

import math
from collections.abc import Sequence

import numpy as np

from firmware_tables.errors import import_extra
from flightsw import Camera, Report, Settings, Tracker
from flightsw.optics import rotation
from hil.camera.emulated import EmulatedCamera, Emulation, mrp_of_quaternion, quaternion_of_mrp

__all__ = ["Emulation", "StarTracker"]

_models = import_extra("Basilisk.architecture.sysModel", "basilisk", "the closed loop")
_messaging = import_extra("Basilisk.architecture.messaging", "basilisk", "the closed loop")


class StarTracker(_models.SysModel):  # type: ignore[misc, name-defined]
    """It takes the place of `simpleNav` for the attitude. At each update, the next head in turn sends a frame.

    The inertial frame is ICRS, about the Earth's centre. The Sun is along `sun_direction`, unless `sunInMsg` is linked.
    `attOutMsg` is written at every update, valid or not, so read `report` to know what it is worth.
    """

    def __init__(
        self,
        cameras: Sequence[Camera],
        emulation: Emulation | None = None,
        settings: Settings | None = None,
        sun_direction: Sequence[float] = (1.0, 0.0, 0.0),
    ) -> None:
        super().__init__()
        self.ModelTag = "flightsw"
        self.scStateInMsg = _messaging.SCStatesMsgReader()
        self.sunInMsg = _messaging.SpicePlanetStateMsgReader()
        self.attOutMsg = _messaging.NavAttMsg()
        self.tracker = Tracker(cameras, settings=settings)
        self.report: Report | None = None
        self.blinded_by: list[str | None] = [None] * len(cameras)
        self._cameras = [EmulatedCamera(camera, head, emulation or Emulation()) for head, camera in enumerate(cameras)]
        self._file_mountings = [rotation.matrix_of(camera.mounting_quaternion) for camera in cameras]
        self._sun, self._frames = np.array(sun_direction, float), 0

    def Reset(self, nanoseconds: int) -> None:
        self.tracker.reset()
        self.report, self._frames = None, 0

    def UpdateState(self, nanoseconds: int) -> None:
        state, head = self.scStateInMsg(), self._frames % len(self._cameras)
        body, position_m, camera = quaternion_of_mrp(state.sigma_BN), np.array(state.r_BN_N), self._cameras[head]
        sun = np.array(self.sunInMsg().PositionVector) - position_m if self.sunInMsg.isLinked() else self._sun
        self.blinded_by[head] = camera.blinded_by(body, position_m, sun / math.hypot(*sun))
        spots = np.empty((0, 3)) if self.blinded_by[head] else camera.spots(body)
        self.report = report = self.tracker.step(nanoseconds / 1e9, spots, head)
        self._frames += 1
        navigation, to_body = _messaging.NavAttMsgPayload(), self._file_mountings[head]
        if report.quaternion and report.body_quaternion:
            navigation.sigma_BN = list(mrp_of_quaternion(report.body_quaternion))
            to_body = rotation.matrix_of(rotation.multiply(rotation.inverse(report.body_quaternion), report.quaternion))
        navigation.timeTag, navigation.omega_BN_B = report.time_s, (to_body @ report.rate_rad_s).tolist()
        self.attOutMsg.write(navigation, nanoseconds, self.moduleID)
