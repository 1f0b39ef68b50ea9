"""Timing one call for each input, and the summary tables."""

import time

import numpy as np
import pytest

TIMES, RATIOS, NOTES = {}, {}, []
_WARM_UP = 20
_TURN = 50  # calls that one side makes before the other has its turn on the same inputs


def pytest_addoption(parser):
    parser.addoption("--images", help="A folder of real frames for the star-finding comparison.")


@pytest.fixture
def each(benchmark, request):
    """each(function, argument tuples): one timed call for each, so that the tail is over real inputs."""

    def run(function, inputs, before=lambda number: None):
        numbered = enumerate(inputs)

        def setup():
            number, arguments = next(numbered)
            before(number)
            return arguments, {}

        warm_up = min(_WARM_UP, len(inputs) // 10)
        benchmark.pedantic(function, setup=setup, rounds=len(inputs) - warm_up, warmup_rounds=warm_up)
        TIMES[request.node.name.removeprefix("test_")] = times = np.array(benchmark.stats.stats.data)
        return times

    return run


def _times_of(function, inputs):
    for arguments in inputs:
        began = time.perf_counter()
        function(*arguments)
        yield time.perf_counter() - began


@pytest.fixture
def against_peer(request):
    """Ours and the peer's in turn on the same inputs, so that both meet the same state of the machine."""

    def run(ours, our_inputs, theirs, their_inputs):
        our_times, their_times = [], []
        for first in range(0, len(our_inputs), _TURN):
            their_times += _times_of(theirs, their_inputs[first : first + _TURN])
            our_times += _times_of(ours, our_inputs[first : first + _TURN])
        RATIOS[request.node.name.removeprefix("test_peer_")] = (our_times[_WARM_UP:], their_times[_WARM_UP:])

    return run


@pytest.fixture
def note():
    return NOTES.append


def pytest_terminal_summary(terminalreporter):
    write = terminalreporter.write_line
    terminalreporter.section("what this machine can hold")
    write(f"{'microseconds':52} {'mean':>10} {'99%':>10} {'maximum':>10} {'a second, at the 99%':>22}")
    for name, times in TIMES.items():
        tail, worst = 1e6 * np.percentile(times, [99, 100])
        write(f"{name:52} {1e6 * times.mean():10.1f} {tail:10.1f} {worst:10.1f} {1e6 / tail:22,.0f}")
    for line in NOTES:
        write(line)
    terminalreporter.section("against tetra3rs")
    if not RATIOS:
        write("not compared: run  .venv/bin/pip install tetra3rs  first")
    for name, pair in RATIOS.items():
        ours, theirs = (1e6 * np.array([np.mean(times), np.percentile(times, 99)]) for times in pair)
        mean, tail = (f"{a:8.1f} us against {b:8.1f}: {b / a:5.1f} times" for a, b in zip(ours, theirs, strict=True))
        write(f"{name:32} mean {mean};  99% {tail}")
