"""Wiring a scenario up. The emulator and the flight software each get a process; the bench plays the host."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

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


class Board(NamedTuple):
    """The ports here that are wired to a board's links."""

    cameras: Sequence[str]
    host: str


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


def _watch(logs: list[Log], host: Host, processes: list[subprocess.Popen[bytes]], show: Callable[[], None]) -> None:
    """The first processes are the emulators, one for each log."""
    emulators, partials, gyro_samples = processes[: len(logs)], [b""] * len(logs), 0
    deadline_s = time.monotonic() + _START_TIMEOUT_S
    while time.monotonic() < deadline_s:
        if all(process.poll() is None for process in processes):
            deadline_s = time.monotonic() + _DRAIN_S if logs[0].sent else deadline_s
        else:
            deadline_s = min(deadline_s, time.monotonic() + _DRAIN_S)
        for message in host.receive(0.005):
            logs[min(getattr(message, "head", 0), len(logs) - 1)].add(message, time.monotonic())
        for head, (log, emulator) in enumerate(zip(logs, emulators, strict=True)):
            assert emulator.stdout
            *lines, partials[head] = (partials[head] + (emulator.stdout.read(1 << 16) or b"")).split(b"\n")
            log.sent += [msgspec.json.decode(line, type=Sent) for line in lines]
        gyro_samples = _send_gyro(logs[0], host, gyro_samples)
        show()
    if any(one.poll() for one in emulators) or any(one.poll() is not None for one in processes[len(logs) :]):
        raise InputError("the emulator or the flight software stopped early; its message is above")
    if not all(log.sent for log in logs):
        raise InputError(f"no tracker asked the camera for frames within {_START_TIMEOUT_S} s; check the wiring")


def play(path: Path, logs: list[Log], board: Board | None, host_baud: int, show: Callable[[], None]) -> None:
    """Fill a log for each head. With no board, the tracker runs here."""
    scenario: Scenario = logs[0].truth.scenario
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        for log in logs if not board else ():
            tables_for(log.truth.nominal, "auto")  # built now, with its progress bar
        host = SerialLine(board.host, host_baud) if board else PseudoTerminal(host_baud)
        stack.callback(host.plug, False)
        processes, options = [], ["--host", host.name, "--baud", scenario.link.baud, "--rate", scenario.rate_hz]
        for head, log in enumerate(logs):
            wire = ("--port", board.cameras[head]) if board else ("--link", folder / f"port-{head}")
            source = ("--scenario", path, "--head", head, "--epoch", folder / "epoch")
            processes.append(stack.enter_context(_process("hil", "camera", *source, *wire, "--log", piped=True)))
            log.truth.nominal.save(folder / f"camera-{head}.toml")
            options += ["--camera", folder / f"camera-{head}.toml", "--port", folder / f"port-{head}"]
        are_ready = [_is_ready(emulator) for emulator in processes]
        if all(are_ready) and not board:
            processes.append(stack.enter_context(_process("flightsw", "run", *options, "--host-baud", host_baud)))
        _watch(logs, Host(host, host_baud), processes, show)


def _is_ready(emulator: subprocess.Popen[bytes]) -> bool:
    """It prints its port's name first."""
    assert emulator.stdout
    name = emulator.stdout.readline()
    os.set_blocking(emulator.stdout.fileno(), False)
    return bool(name)
