"""Fuzzes both links into a live session: as raw bytes, and as well-framed packets with any payload."""

import sys

import atheris

with atheris.instrument_imports(include=["flightsw"]):
    from flightsw import Camera, InputError
    from flightsw.links import camera_messages, host_messages
    from flightsw.links.framing import Packet, frame
    from flightsw.service.session.linked_tracker import LinkedTracker
    from flightsw.service.session.session import Input, Session
    from flightsw.service.session.settings import RunSettings
    from flightsw.solving.tables import tables_for

import msgspec
import numpy as np

from hil.campaign.conditions import nominal
from hil.campaign.scenes import SceneMaker

CAMERA = Camera.from_fov(32, 32, 20, magnitude_limit=5, centroid_sigma_px=0.01, epoch=2026)
TABLES = tables_for(CAMERA, "auto")
SPOTS = SceneMaker(nominal(CAMERA)).make(np.random.default_rng(0)).spots
APIDS = {Input.CAMERA: list(camera_messages.FROM_CAMERA), Input.HOST: list(host_messages.FROM_HOST)}
OPENING = [camera_messages.Hello(1, 7, 8, 32, 32, 1, 0, 0), camera_messages.SpotList.of(1, SPOTS)]


def feed(data: bytes) -> None:
    source, settings = atheris.FuzzedDataProvider(data), RunSettings(effort=0.01, baud=921_600, content="windows")
    session = Session(LinkedTracker(CAMERA, tables=TABLES, settings=settings), settings, len, len)
    for message in OPENING:
        session.handle(Input.CAMERA, 0, frame(Packet(message.APID, 0, message.payload())))
    for step in range(1, 12):
        kind, how = source.PickValueInList(list(APIDS)), source.ConsumeIntInRange(0, 3)
        piece = source.ConsumeBytes(source.ConsumeIntInRange(1, 120))
        if how == 1:  # real stars at any time
            kind, payload = Input.CAMERA, piece[:8].ljust(8) + OPENING[1].payload()[8:]
            piece = frame(Packet(OPENING[1].APID, step, payload))
        elif how and piece:
            piece = frame(Packet(source.PickValueInList(APIDS[kind]), step, piece))
        try:
            msgspec.json.encode(session.handle(kind, step / 3, piece) + session.handle(Input.TICK, step / 3))
        except InputError:
            raise AssertionError("nothing on a link may stop a running tracker") from None


atheris.Setup(sys.argv, feed)
atheris.Fuzz()
