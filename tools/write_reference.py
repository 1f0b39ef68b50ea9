"""Rewrites the manual's tables that are made from the code. Each stands between two comments that name it."""

import re
from collections.abc import Callable, Iterable
from pathlib import Path

import msgspec

from firmware_tables.files import write_text
from flightsw.dictionary.contents import ENUMERATIONS, meaning_with_limits
from flightsw.executive.events import EVENT_TYPES
from flightsw.executive.settings import declarations
from flightsw.links import camera_messages, codes, host_messages
from flightsw.links.fields import Field
from flightsw.links.message import Message, layout_of, meaning_of
from flightsw.service.settings import RunSettings

DOCS = Path(__file__).parent.parent / "docs"
_MARKED = re.compile(r"(<!-- generated: ([\w ]+) -->\n).*?(<!-- end -->)", re.DOTALL)


def _table(header: list[str], rows: Iterable[Iterable[object]]) -> str:
    lines = [f"| {' | '.join(map(str, row))} |".replace("|  |", "| |") for row in [header, *rows]]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]]) + "\n"


def _field_row(name: str, field: Field) -> list[str]:
    meaning = meaning_with_limits(field)
    meaning += f" One of the [`{field.names.name}` codes](#codes)." if field.names else ""
    meaning += f" Each is {field.record.dtype.itemsize} bytes, as below." if field.record else ""
    meaning += " An earlier release leaves it out." * field.is_added
    return [f"`{name}`", "16 bytes" if field.type == "tag" else field.type, field.unit, meaning]


def _message(kind: type[Message]) -> str:
    layout = layout_of(kind)
    rows = [_field_row(name, field) for name, field in layout.fields.items()]
    if layout.has_tail and (record := layout.fields["data"].record):
        rows += [_field_row(f"{record.name}.{name}", field) for name, field in record.fields.items()]
    size = f"{layout.fixed.size}{'+' * layout.has_tail} byte{'s' * (layout.fixed.size != 1)}"
    opening = f"APID 0x{kind.APID:03X}, {size}{', writes' * kind.WRITES}. {meaning_of(kind)}"
    return f"#### {kind.__name__}\n\n{opening}\n\n{_table(['field', 'type', 'unit', 'meaning'], rows)}"


def _messages(kinds: Iterable[type[Message]]) -> str:
    return "\n".join(map(_message, sorted(kinds, key=lambda kind: kind.APID)))


def _settings() -> str:
    rows = []
    for field in msgspec.structs.fields(RunSettings):
        setting, default = declarations(RunSettings)[field.name], field.default
        limits = f"{setting.limits[0]:g} to {setting.limits[1]:g}" if setting.limits else ""
        text = f"{default:g}" if isinstance(default, float) else str(default).lower()
        rows.append([f"`{field.name}`", text, limits, setting.meaning])
    return _table(["key", "default", "limits", "meaning"], rows)


def _codes() -> str:
    listed = [names for names in ENUMERATIONS if names is not codes.EVENTS]
    rows = [
        [f"`{names.name}`", ", ".join(f"{code} {label}" for code, label in names.labels.items())] for names in listed
    ]
    return _table(["codes", "values"], [*rows, ["`event`", "The numbers of the [events](validity.md#events)."]])


_TABLES: dict[str, Callable[[], str]] = {
    "from the camera": lambda: _messages(camera_messages.FROM_CAMERA.values()),
    "to the camera": lambda: _messages(camera_messages.TO_CAMERA.values()),
    "to the host": lambda: _messages(set(host_messages.TO_HOST.values()) - set(camera_messages.FROM_CAMERA.values())),
    "from the host": lambda: _messages(host_messages.FROM_HOST.values()),
    "codes": _codes,
    "settings": _settings,
    "events": lambda: _table(
        ["number", "severity", "text"],
        [[number, event.severity, f"`{event.template}`"] for number, event in sorted(EVENT_TYPES.items())],
    ),
}


def up_to_date(page: str) -> str:
    return _MARKED.sub(lambda found: f"{found[1]}\n{_TABLES[found[2]]()}\n{found[3]}", page)


if __name__ == "__main__":
    for path in DOCS.glob("*.md"):
        if (new := up_to_date(old := path.read_text())) != old:
            write_text(path, new)
