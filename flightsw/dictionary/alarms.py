"""The limits at which a control system is to raise an alarm, as XTCE. They are a start for a mission's own."""

import math
from xml.etree.ElementTree import Element, SubElement

from flightsw.links.codes import REASONS

_MIN_VIOLATIONS = "3"  # packets in a row, so that one lost frame raises nothing
_ACROSS_RAD, _ROLL_RAD = math.radians(0.1), math.radians(0.5)

# By parameter: the least and the most that are normal, and the level of anything else.
_RANGES: dict[str, tuple[float | None, float | None, str]] = {
    "Attitude_stars": (2, None, "WarningRange"),
    "Attitude_protection_x": (None, _ACROSS_RAD, "WarningRange"),
    "Attitude_protection_y": (None, _ACROSS_RAD, "WarningRange"),
    "Attitude_protection_z": (None, _ROLL_RAD, "WarningRange"),
    "Health_write_failures": (None, 0, "WarningRange"),
    "Health_unauthorised_commands": (None, 10, "WarningRange"),  # a client's first command after a restart is one
    "Health_internal_errors": (None, 0, "CriticalRange"),
}
# By parameter: the level of each label that is not normal.
_LABELS = {
    "Health_mode": {"UNCALIBRATED": "warning", "RECALIBRATE": "watch", "SAFE": "critical"},
    "Status_reason": {label: "warning" for label in REASONS.labels.values() if label not in ("VALID", "IDLE")},
    "Status_gyro": {"REJECTED": "warning"},
    "LoggedEvent_severity": {"ERROR": "critical"},
    "HeadAlignment_standing": {"LEFT_OUT": "warning", "IN_DISPUTE": "critical"},
}


def add_alarm(parameter_type: Element, name: str) -> None:
    if name in _RANGES:
        least, most, level = _RANGES[name]
        limits = {
            key: repr(float(one)) for key, one in (("minInclusive", least), ("maxInclusive", most)) if one is not None
        }
        alarm = SubElement(parameter_type, "DefaultAlarm", minViolations=_MIN_VIOLATIONS)
        SubElement(SubElement(alarm, "StaticAlarmRanges"), level, limits)
    elif name in _LABELS:
        labels = SubElement(SubElement(parameter_type, "DefaultAlarm"), "EnumerationAlarmList")
        for label, level in _LABELS[name].items():
            SubElement(labels, "EnumerationAlarm", alarmLevel=level, enumerationLabel=label)
