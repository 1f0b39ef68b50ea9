"""Tables and diagrams in the manual that repeat the code."""

import re

import msgspec
from support import ROOT

from flightsw import Camera, Reason, Report
from flightsw.executive.events import EVENT_TYPES
from flightsw.executive.modes import TRANSITIONS, Cause
from flightsw.service.settings import RunSettings

ARCHITECTURE = (ROOT / "docs/architecture.md").read_text()


def test_the_diagram_is_the_transition_table():
    drawn = {(old, cause): new for old, new, cause in re.findall(r"(\w+) --> (\w+): (.+)", ARCHITECTURE)}
    from_any_mode = (Cause.RESET, Cause.STANDBY, Cause.FAULT)
    assert drawn == {key: new for key, new in TRANSITIONS.items() if key[1] not in from_any_mode}


def test_every_setting_is_listed_with_its_default():
    for field in msgspec.structs.fields(RunSettings):
        listed = re.search(rf"^\|[^|]*`{field.name}`[^|]*\| (\S+) \|", ARCHITECTURE, re.MULTILINE)[1]
        assert msgspec.convert(listed, field.type, strict=False) == field.default


def test_every_camera_key_and_report_field_is_described():
    formats = (ROOT / "docs/formats.md").read_text()
    assert [name for name in Camera.__struct_fields__ + Report.__struct_fields__ if f"`{name}`" not in formats] == []


def test_every_reason_and_event_is_listed():
    page = (ROOT / "docs/validity.md").read_text()
    assert [reason for reason in Reason if f"| `{reason}` |" not in page] == []
    listed = re.findall(r"^\| (\d+) \| (\w+) \| `(.*)` \|", page, re.MULTILINE)
    assert listed == [
        (str(event.number), event.severity, event.kind + ": " + re.sub(r":[^{} ]*}", "}", event.text))
        for event in EVENT_TYPES.values()
    ]
