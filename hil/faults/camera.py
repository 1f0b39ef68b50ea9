"""A camera that speaks the protocol soundly, whatever is wrong with what it says."""

from collections import deque
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from flightsw.imaging.frame import Frame, Window
from flightsw.imaging.stars import Image
from flightsw.links import camera_messages as messages
from flightsw.links.camera_messages import Configure, Content, Greet, Hello, SpotList, WindowRequest
from flightsw.links.frames import messages_of
from flightsw.links.framing import Deframer
from flightsw.links.message import PROTOCOL_VERSION, Ack, Encoder, Message, parse
from hil.faults.plan import Kind, Plan
from hil.faults.view import Active, Scene, View, noise_factor

_ABILITIES = {"spots": Content.SPOTS, "windows": Content.SPOTS | Content.WINDOWS, "frames": Content.FRAMES}
_BUFFERS = 3
_BATCH = 100
_SKY, _SKY_NOISE, _FAINTEST_PEAK = 200, 10, 250  # counts
_STAMP_PX = 6  # the reach of a star's light


class Exposure:
    """A picture in the camera's buffer. Its pixels are drawn when wanted, and are the same each time."""

    def __init__(self, scene: Scene, spot_list: bytes, noise: Image, depth: float) -> None:
        self.scene, self.spot_list = scene, spot_list
        self._noise, self._depth = noise, depth

    @cached_property
    def _spots(self) -> list[list[float]]:
        spots: list[list[float]] = SpotList(0, self.spot_list).spots().tolist()
        return spots

    def pixels(self, left: int, top: int, width: int, height: int) -> Image:
        light = self._noise[top : top + height, left : left + width].copy()
        for x, y, magnitude in self._spots:
            if not (-_STAMP_PX < x - left < width + _STAMP_PX and -_STAMP_PX < y - top < height + _STAMP_PX):
                continue
            across = np.exp(-((np.arange(width) + (left - x)) ** 2) / 2)
            down = np.exp(-((np.arange(height) + (top - y)) ** 2) / 2)
            light += _FAINTEST_PEAK * 10 ** (0.4 * (self._depth - magnitude)) * np.outer(down, across)
        return light.clip(0, 65535).astype(np.uint16)


class LyingCamera:
    def __init__(self, plan: Plan, view: View, schedule: list[Active]) -> None:
        self._plan, self._view, self._rng = plan, view, np.random.default_rng([plan.seed, 2])
        self._size, self._boot_id = (plan.camera.width, plan.camera.height), 1
        self._encoder, self._deframer = Encoder(), Deframer()
        self._request: WindowRequest | None = None
        self._buffers: deque[Exposure] = deque(maxlen=_BUFFERS)
        self._most_false = int(self._rng.integers(0, 4))
        side = 0 if plan.content == "spots" else plan.camera.width + 64
        self._noise = _SKY + _SKY_NOISE * self._rng.standard_normal((side, side), np.float32)
        self._schedule = schedule
        self._drawn: dict[int, Exposure] = {}  # by frame
        self._stuck: Exposure | None = None
        self._output = bytearray()

    def take(self, data: bytes) -> None:
        for packet in self._deframer.feed(data):
            command = parse(packet, messages.TO_CAMERA)
            if isinstance(command, Greet):
                self._say_hello()
            elif isinstance(command, Configure):
                self._output += self._encoder.encode(Ack(packet.apid, packet.sequence, False))
            self._request = command if isinstance(command, WindowRequest) and command.data else None

    def reboot(self) -> None:
        self._boot_id, self._request = self._boot_id + 1, None
        self._say_hello()

    def expose(self, frame: int, time_us: int, active: Active) -> Scene:
        """Queue a frame, and return the scene that it truly shows."""
        if Kind.FROZEN not in active:
            self._stuck = None
        if Kind.LOOPING in active and len(self._buffers) == _BUFFERS:
            self._buffers.rotate(-1)
        elif not self._stuck:
            if frame not in self._drawn:
                self._draw_from(frame)
            self._buffers.append(self._drawn[frame])
            self._stuck = self._buffers[-1] if Kind.FROZEN in active else None
        exposure = self._buffers[-1]
        if exposure.scene.batch.size != self._size:
            self._size, self._request = exposure.scene.batch.size, None
            self._say_hello()
        for message in self._messages(exposure, time_us):
            self._output += self._encoder.encode(message)
        return exposure.scene

    def drain(self) -> bytes:
        output, self._output = bytes(self._output), bytearray()
        return output

    def _say_hello(self) -> None:
        abilities = _ABILITIES[self._plan.content]
        self._output += self._encoder.encode(Hello(PROTOCOL_VERSION, abilities, 16, *self._size, self._boot_id, 0, 0))

    def _draw_from(self, first: int) -> None:
        """Frames are drawn in batches, which is many times quicker than one by one."""
        plan, rng, active = self._plan, self._rng, self._schedule[first]
        last = min(first + _BATCH, plan.frames)
        stop = next((frame for frame in range(first, last) if self._schedule[frame] is not active), last)
        batch = self._view.batch(first, stop, active)
        false = round(active[Kind.CLUTTER].size) if Kind.CLUTTER in active else self._most_false
        noise_px, depth = plan.noise_px * noise_factor(active), plan.camera.magnitude_limit or 0
        stars = rng.standard_normal((*batch.seen.shape, 3)) * (noise_px, noise_px, 0.2)
        stars[..., :2] += batch.pixels + batch.lens_errors
        stars[..., 2] += batch.magnitudes
        specks = rng.random((len(stars), false, 3)) * (batch.size[0] - 1, batch.size[1] - 1, 3) + (0, 0, depth - 3)
        seen = np.concatenate([batch.seen, np.ones(specks.shape[:2], bool)], axis=1)
        data = SpotList.of(0, np.concatenate([stars, specks], axis=1)[seen]).data
        ends = [0, *(seen.sum(axis=1).cumsum() * messages.SPOT.itemsize).tolist()]
        self._drawn.clear()
        for row in range(len(stars)):
            noise = self._noise
            if plan.content != "spots":  # no two frames take the same slice of the stock
                noise = noise[(first + row) % 64 :, (first + row) // 64 :]
            self._drawn[first + row] = Exposure(Scene(batch, row), data[ends[row] : ends[row + 1]], noise, depth)

    def _messages(self, exposure: Exposure, time_us: int) -> Iterable[Message]:
        if self._plan.content == "frames":
            return messages_of(Frame(time_us, image=exposure.pixels(0, 0, *self._size)))
        request = self._request
        if not request or abs(elapsed_s := (time_us - request.time_us) / 1e6) > 5 * self._plan.period_s:
            return [SpotList(time_us, exposure.spot_list)]
        stars, size = request.stars(), request.size
        corners = np.round(stars[:, :2] + stars[:, 2:] * elapsed_s).astype(int) - size // 2
        corners = corners.clip(0, np.array(self._size) - size).tolist()
        windows = [Window(x, y, exposure.pixels(x, y, size, size)) for x, y in corners]
        return messages_of(Frame(time_us, windows=windows))
