"""The session against the real camera head, joined by lists instead of ports."""

import numpy as np
from support import CAMERA, ORION, render, scene

from flightsw.links import host_messages as host
from flightsw.links.framing import Deframer
from flightsw.links.message import Encoder, parse
from flightsw.service.session.linked_tracker import LinkedTracker
from flightsw.service.session.session import Input, Session
from flightsw.service.session.settings import RunSettings
from hil.camera.head import ALL_CONTENT, Head
from hil.camera.sources import Exposure, Source

RNG = np.random.default_rng(0)
IMAGE = render(scene(ORION, RNG, noise=0)[0], RNG)


class Wired:
    def __init__(self, abilities=ALL_CONTENT, image=IMAGE, has_host=True, **settings):
        self.commands, self.telemetry, self.now_s = [], [], 0
        settings = RunSettings(**{"allow_repeated_frames": True, **settings})
        self.session = Session(
            LinkedTracker(CAMERA, settings=settings),
            settings,
            self.commands.append,
            self.telemetry.append if has_host else None,
        )
        self.source = Source(image)
        self.head = Head(self.source, 1, abilities)
        self.session.handle(Input.TICK, 0)
        self.converse()

    def converse(self):
        while self.commands:
            self.session.handle(Input.CAMERA, self.now_s, b"".join(self.head.take(self.commands.pop(0))))

    def wire(self, image=IMAGE, clock_s=None):
        self.now_s += 0.1
        return b"".join(self.head.packets(Exposure(image, clock_s or self.now_s)))

    def expose(self, *arguments):
        self.sent = self.wire(*arguments)
        reports = self.session.handle(Input.CAMERA, self.now_s, self.sent)
        self.converse()
        return reports[0]

    def tell(self, command):
        self.telemetry.clear()
        self.session.handle(
            Input.HOST, self.now_s, command if isinstance(command, bytes) else Encoder().encode(command)
        )
        self.converse()
        return self.heard()

    def heard(self):
        return [parse(packet, host.TO_HOST) for packet in Deframer().feed(b"".join(self.telemetry))]
