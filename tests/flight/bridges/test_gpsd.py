"""`flightsw bridge gpsd`, against a stand-in, and against gpsd itself where that is installed."""

import json
import os
import shutil
import signal
import socket
import subprocess
import time
from contextlib import contextmanager
from functools import reduce
from operator import xor

import numpy as np
import pytest
from bridged import BridgeProcess, wait_for
from operated import Operated
from support import free_port

pytestmark = pytest.mark.process


def latest_line(folder):
    lines = (folder / "out.jsonl").read_text().split("\n") if (folder / "out.jsonl").exists() else []
    return json.loads(lines[-2]) if len(lines) > 1 else {"utc": None, "altitude_deg": None, "time_s": 0}


def report(mode=3, date="2027-01-01T22:00:00.000Z", lat=5.0):
    return (
        json.dumps({"class": "TPV", "mode": mode, "time": date, "lat": lat, "lon": 10, "altMSL": 500}).encode() + b"\n"
    )


def test_only_a_sound_fix_reaches_the_tracker_and_a_moving_one_is_followed(tmp_path, tables):
    port = free_port()
    with (
        socket.create_server(("127.0.0.1", 0)) as gpsd,
        Operated(tmp_path, host_url=f"listen://:{port}"),
        BridgeProcess(tmp_path, "gpsd", port, f"127.0.0.1:{gpsd.getsockname()[1]}") as bridge,
    ):
        with gpsd.accept()[0] as line:
            assert line.recv(100).startswith(b"?WATCH=")
            wait_for(lambda: bridge.says("connected to the tracker") and latest_line(tmp_path)["time_s"])
            line.sendall(np.random.default_rng(0).bytes(200_000) + b"\n" + b"[" * 5000 + b'\n{"class": 7}\n')
            line.sendall(report(mode=1) + report(date="2007-05-18T22:00:00Z", lat=95.0) + report(date="soon"))
            wait_for(lambda: bridge.says("the year is 2007") and bridge.says("a position is ignored"))
            time.sleep(1)
            assert latest_line(tmp_path)["utc"] is None
        with gpsd.accept()[0] as line:
            line.sendall(report())
            before_deg = wait_for(lambda: latest_line(tmp_path)["altitude_deg"])
            assert latest_line(tmp_path)["utc"].startswith("2027-01-01T22:0")
            line.sendall(report(lat=45.0))
            wait_for(lambda: latest_line(tmp_path)["altitude_deg"] < before_deg - 20)


@contextmanager
def gpsfake(log, port):
    environment = os.environ | {"PATH": "/usr/sbin:/usr/bin:/bin"}
    arguments = ["gpsfake", "-q", "-c", "0.25", "-P", str(port), log]
    process = subprocess.Popen(arguments, env=environment, start_new_session=True)
    try:
        yield
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.mark.skipif(not shutil.which("gpsfake"), reason="it needs Debian's gpsd and gpsd-clients")
def test_with_the_real_gpsd_run_lines_gain_the_date_and_the_altitude(tmp_path, tables):
    port, gpsd_port = free_port(), free_port()
    with (
        Operated(tmp_path, host_url=f"listen://:{port}"),
        BridgeProcess(tmp_path, "gpsd", port, f":{gpsd_port}") as bridge,
    ):
        wait_for(lambda: bridge.says("waiting for gpsd") and bridge.says("connected to the tracker"))
        for hour in (22, 23):  # and so gpsd restarts
            sentences = []
            for second in range(60):
                when, where = f"{hour}00{second:02}.00", "0500.0000,N,01000.0000,E"
                sentences += [
                    f"GPRMC,{when},A,{where},0.0,0.0,010127,,,A",
                    f"GPGGA,{when},{where},1,08,1.0,500.0,M,0.0,M,,",
                ]
                sentences += ["GPGSA,A,3,01,02,03,04,05,06,07,08,,,,,1.5,1.0,1.1", f"GPZDA,{when},01,01,2027,00,00"]
            (tmp_path / "nmea").write_text("".join(f"${one}*{reduce(xor, one.encode()):02X}\r\n" for one in sentences))
            with gpsfake(tmp_path / "nmea", gpsd_port):
                began_s, date = time.monotonic(), f"2027-01-01T{hour}:0"
                wait_for(lambda date=date: (latest_line(tmp_path)["utc"] or "").startswith(date))
                assert 45 < wait_for(lambda: latest_line(tmp_path)["altitude_deg"]) <= 90
                print(f"the date came after {time.monotonic() - began_s:.1f} s")
