"""Tables and diagrams in the manual that repeat the code."""

import re
import runpy

from support import ROOT

from flightsw import Camera, Reason, Report
from flightsw.executive.modes import TRANSITIONS, Cause
from flightsw.links.codes import REASON_CODES

ARCHITECTURE = (ROOT / "docs/architecture.md").read_text()


def test_the_diagram_is_the_transition_table():
    drawn = {(old, cause): new for old, new, cause in re.findall(r"(\w+) --> (\w+): (.+)", ARCHITECTURE)}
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
