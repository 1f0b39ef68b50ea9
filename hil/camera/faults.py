"""What a bad line does to packets."""

import numpy as np

from flightsw.links.framing import MAX_PAYLOAD
from hil.scenario import FaultKind, Link


class Faults:
    def __init__(self, link: Link, seed: int) -> None:
        self._link = link
        self._rng = np.random.default_rng([seed, 2])
        self._oversized_s = -np.inf

    def active(self, time_s: float) -> set[FaultKind]:
        return {fault.kind for fault in self._link.faults if fault.covers(time_s)}

    def with_bit_errors(self, data: bytes) -> bytes:
        flips = self._rng.binomial(8 * len(data), self._link.bit_error_rate)
        damaged = bytearray(data)
        for bit in self._rng.integers(0, 8 * len(data), flips).tolist() if flips else ():
            damaged[bit // 8] ^= 1 << bit % 8
        return bytes(damaged)

    def apply(self, packet: bytes, time_s: float) -> bytes:
        active, place = self.active(time_s), int(self._rng.integers(2, len(packet) - 4))
        if active & {"silence", "vanish"}:
            return b""
        if "noise" in active:
            packet = packet[:place] + self._rng.bytes(40) + packet[place:] + self._rng.bytes(40)
        if "lost_bytes" in active:
            packet = packet[:place] + packet[place + 3 :]
        if "cut" in active:
            packet = packet[:place]
        if "repeat" in active:
            packet *= 2
        if "oversized" in active and time_s - self._oversized_s > 1:
            self._oversized_s = time_s
            packet = packet[:place] + b"\x55" * (MAX_PAYLOAD + 500)
        return self.with_bit_errors(packet)
