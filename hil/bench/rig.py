"""Wiring a scenario up. The emulator and the flight software each get a process; the bench plays the host."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import msgspec

from firmware_tables.errors import InputError
from flightsw import Host
from flightsw.solving.tables import tables_for
from hil.bench.log import Log
from hil.camera.lines import PseudoTerminal, SerialLine
from hil.camera.serve import Sent
from hil.scenario import Scenario

_START_TIMEOUT_S = 60
_DRAIN_S = 0.3


@contextmanager
def _process(*arguments: object, piped: bool = False) -> Iterator[subprocess.Popen[bytes]]:
    command = [sys.executable, "-m", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE if piped else subprocess.DEVNULL, bufsize=0) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(5)
            except subprocess.TimeoutExpired:
                process.kill()


def _send_gyro(log: Log, host: Host, count: int) -> int:
    """The samples that have come due. Returns how many have been sent in all."""
    gyro = log.truth.scenario.gyro
    while gyro and log.sent and (time_s := count / gyro.rate_hz) <= time.monotonic() - log.sent[0].clock_zero_s:
        host.gyro(time_s, log.truth.gyro_sample(time_s).tolist())
        count += 1
    return count


def _watch(log: Log, host: Host, processes: list[subprocess.Popen[bytes]], show: Callable[[], None]) -> None:
    emulator = processes[0]
    assert emulator.stdout
    os.set_blocking(emulator.stdout.fileno(), False)
    partial, gyro_samples = b"", 0
    deadline_s = time.monotonic() + _START_TIMEOUT_S
    while time.monotonic() < deadline_s:
        if all(process.poll() is None for process in processes):
            deadline_s = time.monotonic() + _DRAIN_S if log.sent else deadline_s
        else:
            deadline_s = min(deadline_s, time.monotonic() + _DRAIN_S)
        for message in host.receive(0.005):
            log.add(message, time.monotonic())
        *lines, partial = (partial + (emulator.stdout.read(1 << 16) or b"")).split(b"\n")
        log.sent += [msgspec.json.decode(line, type=Sent) for line in lines]
        gyro_samples = _send_gyro(log, host, gyro_samples)
        show()
    if emulator.poll() or any(process.poll() is not None for process in processes[1:]):
        raise InputError("the emulator or the flight software stopped early; its message is above")
    if not log.sent:
        raise InputError(f"no tracker asked the camera for frames within {_START_TIMEOUT_S} s; check the wiring")


def play(path: Path, log: Log, ports: tuple[str, str] | None, host_baud: int, show: Callable[[], None]) -> None:
    """Fill the log. `ports` are the camera and host links of a board; without them the tracker runs here."""
    scenario: Scenario = log.truth.scenario
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if not ports:
            tables_for(log.truth.nominal, "auto")  # built now, with its progress bar
        host = SerialLine(ports[1], host_baud) if ports else PseudoTerminal(host_baud)
        stack.callback(host.plug, False)
        wire = ("--port", ports[0]) if ports else ("--link", folder / "camera")
        emulator = stack.enter_context(_process("hil", "camera", "--scenario", path, *wire, "--log", piped=True))
        assert emulator.stdout
        processes = [emulator]
        if emulator.stdout.readline() and not ports:
            log.truth.nominal.save(folder / "camera.toml")
            options = ["--camera", folder / "camera.toml", "--port", folder / "camera", "--host", host.name]
            options += ["--baud", scenario.link.baud, "--rate", scenario.rate_hz, "--host-baud", host_baud]
            processes.append(stack.enter_context(_process("flightsw", "run", *options)))
        _watch(log, Host(host, host_baud), processes, show)
