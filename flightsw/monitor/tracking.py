"""Feeding the page from a running session."""

import math

from flightsw.executive.reasons import Reason
from flightsw.executive.report import Report
from flightsw.imaging.frame import Frame
from flightsw.monitor.board import Board, Point, Snapshot
from flightsw.monitor.server import serve
from flightsw.service.session.camera_feed import CameraFeed
from flightsw.service.session.session import Session

EXPLANATIONS = {
    None: "Stars in this frame back the attitude.",
    Reason.IDLE: "The tracker is on standby, or its tables are damaged.",
    Reason.NO_FRAME: "No frame is coming from the camera. Check its cable and its power.",
    Reason.BAD_TIME_STAMP: "The frame's time is not after the last one's. The camera's clock may have been set back.",
    Reason.WRONG_GEOMETRY: "The camera's size is not the one in its camera file.",
    Reason.FROZEN: "The camera is sending the same frame again.",
    Reason.OFF_SENSOR: "Most spots lie off the sensor. They must be measured from the top-left pixel.",
    Reason.TOO_FEW_SPOTS: "There are too few stars. Take off the cap, focus, or lengthen the exposure.",
    Reason.NO_MATCH: "There are spots, but they match no stars. Check the focus, and the camera file's focal length.",
    Reason.AXIS_TOO_FAR: "The stars fit only if the picture is cropped or shifted.",
    Reason.GYRO_DISAGREES: "The gyro and the picture disagree about the motion.",
    Reason.UNCONFIRMED_JUMP: "The attitude has jumped, and the next frame must confirm it.",
    Reason.TOO_FAST: "The camera is turning too fast.",
    Reason.TOO_UNCERTAIN: "Stars were named, but they fix the attitude too loosely.",
    Reason.LEFT_OUT: "The other heads have shown this one to be wrong.",
    Reason.HEADS_DISAGREE: "This head disagrees with another, and nothing shows which is right.",
}


def watch_session(session: Session, address: str) -> None:
    board = Board(len(session.feeds))

    def note(report: Report, frame: Frame | None, feed: CameraFeed) -> None:
        x, y, roll = report.sigma_arcsec
        board.histories[report.head].append(Point(report.time_s, report.valid, max(x, y), roll))
        board.events.extend((event.severity or "info", f"{report.time_s:.1f} s  {event}") for event in report.events)
        if board.is_watched:
            board.snapshots[report.head] = _snapshot(report, frame, feed)

    serve(board, address)
    session.watcher = note


def _snapshot(report: Report, frame: Frame | None, feed: CameraFeed) -> Snapshot:
    tracker, control = feed.tracker, feed.control
    exposure_s, gain = (frame and frame.exposure_s) or control.exposure_s, (frame and frame.gain) or control.gain
    facts = {"Stars": f"{report.stars} of {report.spots} spots"}
    if report.quaternion:
        facts["Sigma"] = " ".join(f"{part:.1f}" for part in report.sigma_arcsec) + " arcsec"
        facts["Protection level"] = " ".join(f"{part:.0f}" for part in report.protection_arcsec) + " arcsec"
        facts["Rate"] = f"{math.degrees(math.hypot(*report.rate_rad_s)):.3f} deg/s"
    if exposure_s:
        facts["Exposure"] = f"{1000 * exposure_s:.3g} ms" + (f", gain {gain:.3g}" if gain else "")
    snapshot = Snapshot(
        size=(tracker.camera.width, tracker.camera.height),
        frame=frame if control.has_right_size else None,
        mode=report.mode,
        is_valid=report.valid,
        explanation=EXPLANATIONS[report.reason],
        facts=facts,
        quaternion=report.quaternion,
        full_scale=(frame and frame.full_scale) or (65535 if control.hello and control.hello.bits == 16 else 255),
    )
    if report.valid:
        stars = tracker.used_stars()
        snapshot = snapshot._replace(numbers=stars.numbers, named=stars.spots)
    return snapshot._replace(defects=tracker.defects) if tracker.defects.count else snapshot
