"""A small spacecraft in Basilisk, with three wheels and no gyro, steered by the tracker alone."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from Basilisk.architecture import messaging, sysModel
from Basilisk.fswAlgorithms import mrpFeedback, rwMotorTorque
from Basilisk.simulation import GravityGradientEffector, reactionWheelStateEffector, simpleNav, spacecraft
from Basilisk.utilities import RigidBodyKinematics, SimulationBaseClass, simIncludeGravBody, simIncludeRW

from flightsw.optics import rotation
from flightsw.optics.rotation import ARCSEC, Doubles
from hil.basilisk import StarTracker
from hil.camera.emulated import Emulation, mrp_of_quaternion, quaternion_of_mrp
from hil.closed_loop.mission import CAMERAS, END_S, SLEW_S, Mission

_STEP_S = 0.05  # in which the two heads take turns
_INERTIA_KG_M2 = np.diag([0.10, 0.12, 0.06])
_ATTITUDE_GAIN, _RATE_GAIN = 0.064, 0.072  # a natural frequency of 0.4 rad/s, damped to 0.9 of critical
_MOST_MRP = _RATE_GAIN * math.radians(2) / _ATTITUDE_GAIN  # which holds a slew to 2 degrees a second
_DETUMBLED_RAD_S = math.radians(1)
_USABLE_RAD, _USABLE_RAD_S = math.radians(1), math.radians(0.5)  # one sigma
_PATIENCE_S, _NUDGE_S, _NUDGE_RAD_S = 20.0, 1.0, math.radians(1.5)


class Sample(NamedTuple):
    time_s: float
    phase: str
    pointing_error_arcsec: Doubles  # of the true attitude from the target, about the body's axes
    knowledge_error_arcsec: float  # of the attitude that the controller is given; NaN before the first fix
    sigma_arcsec: float
    rate_deg_s: float
    valid: bool
    head: int
    blinded: bool


class _Guidance(sysModel.SysModel):  # type: ignore[misc]
    """The flight computer's modes. It sees the navigation message and `worth`, and nothing of the truth."""

    def __init__(self, mission: Mission, worth: Callable[[], tuple[float, float]]) -> None:
        super().__init__()
        self.navigation, self.output = messaging.NavAttMsgReader(), messaging.AttGuidMsg()
        self.phase, self.target = "blind", mission.targets[0]
        self._targets, self._worth = mission.targets, worth
        self._is_detumbled, self._seen_s = False, 0.0

    def UpdateState(self, nanoseconds: int) -> None:
        time_s, state, guidance = nanoseconds / 1e9, self.navigation(), messaging.AttGuidMsgPayload()
        sigma_rad, rate_sigma_rad_s = self._worth()
        self.target = self._targets[time_s >= SLEW_S]
        if rate_sigma_rad_s > _USABLE_RAD_S:
            # With no stars the craft coasts. If that brings none into view, it gives itself a push.
            self.phase = "blind"
            if (time_s - self._seen_s) % _PATIENCE_S > _PATIENCE_S - _NUDGE_S:
                guidance.omega_BR_B = [0.0, _NUDGE_RAD_S, 0.0]
        else:
            self._seen_s, guidance.omega_BR_B = time_s, state.omega_BN_B
            self._is_detumbled |= math.hypot(*state.omega_BN_B) < _DETUMBLED_RAD_S
            self.phase = "pointing" if self._is_detumbled and sigma_rad < _USABLE_RAD else "detumbling"
        if self.phase == "pointing":
            error = RigidBodyKinematics.subMRP(np.array(state.sigma_BN), np.array(mrp_of_quaternion(self.target)))
            guidance.sigma_BR = (error * min(1, _MOST_MRP / (math.hypot(*error) + 1e-30))).tolist()
        self.output.write(guidance, nanoseconds, self.moduleID)


class _Witness(sysModel.SysModel):  # type: ignore[misc]
    def __init__(self, note: Callable[[float], None]) -> None:
        super().__init__()
        self._note = note

    def UpdateState(self, nanoseconds: int) -> None:
        self._note(nanoseconds / 1e9)


class Flight:
    """With `on_truth`, the controller is given Basilisk's own true attitude and rate instead, for comparison."""

    def __init__(self, mission: Mission, on_truth: bool) -> None:
        self.samples: list[Sample] = []
        self._simulation = simulation = SimulationBaseClass.SimBaseClass()
        simulation.CreateNewProcess("flight").addTask(simulation.CreateNewTask("task", round(_STEP_S * 1e9)))
        self._kept: list[Any] = []  # Basilisk does not own its models or messages
        self._craft, wheels, wheel_parameters = self._build_craft(mission)
        errors = [(0.0, 0.0, 0.0), tuple(mission.mounting_error_deg.tolist())]
        self._tracker = None
        if not on_truth:
            emulation = Emulation(mounting_errors_deg=errors, seed=mission.seed)
            self._tracker = StarTracker(CAMERAS, emulation, sun_direction=mission.sun.tolist())
        self._navigation = self._add(self._tracker or simpleNav.SimpleNav())
        self._navigation.scStateInMsg.subscribeTo(self._craft.scStateOutMsg)
        self._guidance = self._add(_Guidance(mission, self._worth))
        self._guidance.navigation.subscribeTo(self._navigation.attOutMsg)
        self._build_control(wheels, wheel_parameters)
        self._add(_Witness(self._note))

    def fly(self, until_s: float = END_S) -> list[Sample]:
        self._simulation.InitializeSimulation()
        self._simulation.ConfigureStopTime(round(until_s * 1e9))
        self._simulation.ExecuteSimulation()
        return self.samples

    def _add(self, model: Any) -> Any:
        self._kept.append(model)
        self._simulation.AddModelToTask("task", model)
        return model

    def _build_craft(self, mission: Mission) -> tuple[Any, Any, Any]:
        craft, wheels = spacecraft.Spacecraft(), reactionWheelStateEffector.ReactionWheelStateEffector()
        craft.hub.mHub, craft.hub.IHubPntBc_B = 10.0, _INERTIA_KG_M2.tolist()
        craft.hub.r_CN_NInit, craft.hub.v_CN_NInit = mission.position_m.tolist(), mission.velocity_m_s.tolist()
        craft.hub.sigma_BNInit = list(mrp_of_quaternion(mission.attitude))
        craft.hub.omega_BN_BInit = mission.rate_rad_s.tolist()
        gravity, factory = simIncludeGravBody.gravBodyFactory(), simIncludeRW.rwFactory()
        earth = gravity.createEarth()
        earth.isCentralBody = True
        gravity.addBodiesTo(craft)
        gradient = GravityGradientEffector.GravityGradientEffector()
        gradient.addPlanetName(earth.planetName)
        craft.addDynamicEffector(gradient)
        for axis in np.eye(3).tolist():
            factory.create("custom", axis, Omega_max=8000.0, maxMomentum=0.05, u_max=0.004)
        factory.addToSpacecraft("wheels", wheels, craft)
        self._kept += [gravity, factory]
        for model in (wheels, gradient, craft):
            self._add(model)
        return craft, wheels, factory.getConfigMessage()

    def _build_control(self, wheels: Any, wheel_parameters: Any) -> None:
        vehicle = messaging.VehicleConfigMsgPayload()
        vehicle.ISCPntB_B = _INERTIA_KG_M2.ravel().tolist()
        self._kept += [wheel_parameters, vehicle_message := messaging.VehicleConfigMsg().write(vehicle)]
        control, motors = self._add(mrpFeedback.mrpFeedback()), self._add(rwMotorTorque.rwMotorTorque())
        control.K, control.P, control.Ki = _ATTITUDE_GAIN, _RATE_GAIN, -1.0
        control.guidInMsg.subscribeTo(self._guidance.output)
        control.vehConfigInMsg.subscribeTo(vehicle_message)
        control.rwParamsInMsg.subscribeTo(wheel_parameters)
        control.rwSpeedsInMsg.subscribeTo(wheels.rwSpeedOutMsg)
        motors.controlAxes_B = np.eye(3).ravel().tolist()
        motors.vehControlInMsg.subscribeTo(control.cmdTorqueOutMsg)
        motors.rwParamsInMsg.subscribeTo(wheel_parameters)
        wheels.rwMotorCmdInMsg.subscribeTo(motors.rwMotorTorqueOutMsg)

    def _worth(self) -> tuple[float, float]:
        """The sigmas of the attitude and of the rate."""
        if not (self._tracker and (report := self._tracker.report)):
            return 0.0, 0.0
        return max(report.sigma_arcsec) * ARCSEC, max(report.rate_sigma_rad_s)

    def _note(self, time_s: float) -> None:
        truth, report = self._craft.scStateOutMsg.read(), self._tracker and self._tracker.report
        attitude, known = (
            quaternion_of_mrp(truth.sigma_BN),
            quaternion_of_mrp(self._navigation.attOutMsg.read().sigma_BN),
        )
        has_attitude = not report or report.body_quaternion
        self.samples.append(
            Sample(
                time_s=time_s,
                phase=self._guidance.phase,
                pointing_error_arcsec=np.array(rotation.turn_between(self._guidance.target, attitude)) / ARCSEC,
                knowledge_error_arcsec=math.hypot(*rotation.turn_between(attitude, known)) / ARCSEC
                if has_attitude
                else math.nan,
                sigma_arcsec=math.hypot(*report.sigma_arcsec) if report else 0.0,
                rate_deg_s=math.degrees(math.hypot(*truth.omega_BN_B)),
                valid=report.valid if report else True,
                head=report.head if report else 0,
                blinded=bool(self._tracker and report and self._tracker.blinded_by[report.head]),
            )
        )
