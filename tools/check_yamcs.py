"""Starts examples/yamcs, and checks through Yamcs's own API that telemetry, commands and alarms get through."""

import json
import shutil
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from urllib.request import ProxyHandler, Request, build_opener

ROOT = Path(__file__).resolve().parent.parent
WORK, API = ROOT / "build/yamcs-check", "http://127.0.0.1:8090/api"
PROCESSOR = "processors/flightsw/realtime"


def ask(path: str, body: dict | None = None) -> dict:
    request = Request(f"{API}/{path}", None if body is None else json.dumps(body).encode())
    with build_opener(ProxyHandler({})).open(request, timeout=10) as answer:
        return json.load(answer)


def until(what: str, find):
    deadline_s = time.monotonic() + 120
    while time.monotonic() < deadline_s:
        with suppress(OSError, KeyError, StopIteration):
            if found := find():
                return found
        time.sleep(0.2)
    raise SystemExit(f"gave up waiting for {what}; see {WORK}")


def latest_attitude() -> list[float] | None:
    names = [{"name": f"/flightsw/Attitude_{part}"} for part in ("time_s", "x", "y", "z", "w")]
    values = ask(f"{PROCESSOR}/parameters:batchGet", {"id": names, "fromCache": True})["value"]
    by_name = {value["id"]["name"]: value["engValue"]["doubleValue"] for value in values}
    is_one_packet = len({value["acquisitionTime"] for value in values}) == 1
    return [by_name[one["name"]] for one in names] if is_one_packet and by_name["/flightsw/Attitude_w"] else None


def run_line_at(time_s: float) -> dict:
    lines = (WORK / "run.jsonl").read_text().split("\n")[:-1]
    return next(line for line in map(json.loads, lines) if line["time_s"] == time_s)


def outcome_of(name: str, **arguments: object) -> str:
    sent = ask(f"{PROCESSOR}/commands/flightsw/{name}", {"args": arguments})

    def completion() -> str:
        attributes = ask(f"archive/flightsw/commands/{sent['id']}")["attr"]
        status = next(one["value"]["stringValue"] for one in attributes if one["name"] == "Verifier_Received_Status")
        return status.replace("PENDING", "")

    assert until(f"an answer to {name}", completion) == "OK"
    is_refused = ask(f"{PROCESSOR}/parameters/flightsw/Ack_refused")["engValue"]["booleanValue"]
    return "refused" if is_refused else "obeyed"


def alarms() -> set[str]:
    return {alarm["id"]["name"] for alarm in ask(f"{PROCESSOR}/alarms").get("alarms", [])}


def check() -> None:
    time_s, *quaternion = until("Attitude", latest_attitude)
    assert quaternion == until("its run line", lambda: run_line_at(time_s))["quaternion"]
    print("Attitude decodes to the run line's values.")
    assert outcome_of("ClearDefects", head=0) == "obeyed"
    assert outcome_of("ClearDefects", head=3) == "refused"
    print("A command is acknowledged, and one for a head that is not there is refused.")
    assert "Status_reason" not in alarms(), "the camera is not blinded yet"
    until("the alarms of the blinding", lambda: {"Status_reason", "Attitude_stars"} <= alarms())
    print(f"The blinding raises alarms: {', '.join(sorted(alarms()))}.")


if __name__ == "__main__":
    shutil.rmtree(WORK, ignore_errors=True)
    with subprocess.Popen([ROOT / "examples/yamcs/start.sh", WORK]) as example:
        try:
            check()
        finally:
            example.terminate()
