"""Tables and diagrams in the manual that repeat the code."""

import math
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

from flightsw import Camera, Reason, Report
from flightsw.executive.modes import TRANSITIONS, Cause
from flightsw.links.codes import REASON_CODES

TRACKING = (ROOT / "docs/tracking.md").read_text()


def test_the_diagram_is_the_transition_table():
    drawn = {(old, cause): new for old, new, cause in re.findall(r"(\w+) --> (\w+): (.+)", TRACKING)}
    from_any_mode = (Cause.RESET, Cause.STANDBY, Cause.FAULT)
    assert drawn == {key: new for key, new in TRANSITIONS.items() if key[1] not in from_any_mode}


def test_the_generated_tables_are_up_to_date():
    """Run tools/write_reference.py to mend this."""
    pages = [path.read_text() for path in (ROOT / "docs").glob("*.md")]
    tool = runpy.run_path(ROOT / "tools/write_reference.py")
    assert set(re.findall(r"<!-- generated: (.*) -->", "".join(pages))) == set(tool["_TABLES"])
    assert all(tool["up_to_date"](page) == page for page in pages)


def test_every_camera_key_and_report_field_is_described():
    formats = (ROOT / "docs/formats.md").read_text()
    assert [name for name in Camera.__struct_fields__ + Report.__struct_fields__ if f"`{name}`" not in formats] == []


def test_every_reason_is_listed_and_has_a_code():
    page = (ROOT / "docs/validity.md").read_text()
    assert [reason for reason in Reason if f"| `{reason}` |" not in page] == []
    assert set(REASON_CODES) == {None, *Reason}


def test_every_test_that_a_requirement_names_exists():
    rows = re.findall(r"(?m)^\| R\d+ .*", (ROOT / "docs/requirements.md").read_text())
    tests = {*re.findall(r"(?m)^def (test_\w+)", "".join(path.read_text() for path in (ROOT / "tests").rglob("*.py")))}
    named = [re.findall(r"`(test_\w+)`", row) for row in rows]
    assert named and all(named)
    assert [name for names in named for name in names if name not in tests] == []


@pytest.mark.process
def test_the_three_commands_end_tracking_as_the_manual_gives_them(tmp_path):
    """The monitor takes any free port here. A problem that `doctor` finds with this machine is not the manual's."""
    (script,) = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/cameras.md").read_text(), re.DOTALL)
    script = script.replace("--monitor", "--monitor :0").replace("doctor", "doctor || test $? = 1")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    subprocess.run(["bash", "-ec", script], cwd=tmp_path, env=environment, check=True, timeout=300)
    assert Camera.load(tmp_path / "board.toml").focal_length_px == pytest.approx(
        512 / math.tan(math.radians(12)), abs=1
    )
    assert '"mode":"TRACK","valid":true' in (tmp_path / "board.jsonl").read_text().splitlines()[-1]
