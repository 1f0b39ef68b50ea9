"""Rewrites the manual's tables that are made from the code. Each stands between two comments that name it."""

import inspect
import math
import re
from collections.abc import Callable, Iterable
from enum import EnumType
from pathlib import Path
from types import FunctionType

import click
import msgspec

import flightsw
from firmware_tables.files import write_text
from flightsw.cli.main import main as flight_commands
from flightsw.dictionary.contents import ENUMERATIONS, meaning_with_limits
from flightsw.executive.events import EVENT_TYPES
from flightsw.executive.integrity.faults import FAULTS
from flightsw.executive.settings import declarations
from flightsw.links import camera_messages, codes, host_messages
from flightsw.links.fields import Field
from flightsw.links.message import Message, layout_of, meaning_of
from flightsw.service.session.settings import RunSettings
from hil.cli.main import main as bench_commands

DOCS = Path(__file__).parent.parent / "docs"
_MARKED = re.compile(r"(<!-- generated: ([\w ]+) -->\n).*?(<!-- end -->)", re.DOTALL)


def _table(header: list[str], rows: Iterable[Iterable[object]]) -> str:
    lines = [f"| {' | '.join(map(str, row))} |".replace("|  |", "| |") for row in [header, *rows]]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]]) + "\n"


def _field_row(name: str, field: Field) -> list[str]:
    meaning = meaning_with_limits(field)
    meaning += f" One of the [`{field.names.name}` codes](#codes)." if field.names else ""
    meaning += f" Each is {field.record.dtype.itemsize} bytes, as below." if field.record else ""
    meaning += " An earlier release leaves it out." * (field.release > 1)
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


def _command(command: click.Command, name: str, parent: click.Context | None = None) -> str:
    context = click.Context(command, parent, name)
    usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
    rows = [record for parameter in command.params if (record := parameter.get_help_record(context))]
    rows = [[f"`{flags}`".replace("|", "\\|"), meaning.replace("[", "(").replace("]", ")")] for flags, meaning in rows]
    heading = f"{'###' if parent else '##'} {context.command_path}"
    text = f"{heading}\n\n```text\n{usage}\n```\n\n{inspect.cleandoc(command.help or '')}\n"
    parts = [text + ("\n" + _table(["option", "meaning"], rows) if rows else "")]
    for inner in command.list_commands(context) if isinstance(command, click.Group) else ():
        parts.append(_command(command.get_command(context, inner), inner, context))
    return "\n".join(parts)


def _signature(name: str, function: Callable[..., object]) -> str:
    """Without annotations, whose text differs from one NumPy to the next."""
    parameters = inspect.signature(function).parameters.values()
    plain = [one.replace(annotation=one.empty) for one in parameters if one.name not in ("self", "cls")]
    return re.sub(r"<[^>]*function[^>]*>", "...", name + str(inspect.Signature(plain)))


def _member_row(name: str, member: object) -> list[str]:
    is_property = isinstance(member, property)
    meaning = " ".join((member.__doc__ or "").split())
    return [f"`{name if is_property else _signature(name, member)}`", meaning]


def _public(name: str) -> str:
    value = getattr(flightsw, name)
    parts = [f"## {name}\n"]
    if inspect.isfunction(value) or inspect.isfunction(vars(value).get("__init__")):
        parts.append(f"```python\n{_signature(name, value)}\n```\n")
    parts += [inspect.cleandoc(value.__doc__) + "\n"] if value.__doc__ else []
    if isinstance(value, EnumType):
        return "\n".join([*parts, f"Its values are {', '.join(f'`{member.name}`' for member in value)}.\n"])
    if fields := [field for field in getattr(value, "__struct_fields__", ()) if field[0] != "_"]:
        parts.append(f"Its fields are {', '.join(f'`{field}`' for field in fields)}.\n")
    own = vars(value).items() if inspect.isclass(value) else ()
    members = [key for key, one in own if key[0] != "_" and isinstance(one, property | classmethod | FunctionType)]
    rows = [_member_row(key, getattr(value, key)) for key in members]
    return "\n".join([*parts, _table(["member", "meaning"], rows)] if rows else parts)


_TABLES: dict[str, Callable[[], str]] = {
    "from the camera": lambda: _messages(camera_messages.FROM_CAMERA.values()),
    "to the camera": lambda: _messages(camera_messages.TO_CAMERA.values()),
    "to the host": lambda: _messages(set(host_messages.TO_HOST.values()) - set(camera_messages.FROM_CAMERA.values())),
    "from the host": lambda: _messages(host_messages.FROM_HOST.values()),
    "commands": lambda: f"{_command(flight_commands, 'flightsw')}\n{_command(bench_commands, 'flightsw-hil')}",
    "python": lambda: "\n".join(map(_public, flightsw.__all__)),
    "codes": _codes,
    "faults": lambda: _table(
        ["fault", "prior odds", "signature", "effect on the attitude", "response"],
        [[row.name, f"{math.exp(row.prior_log_odds):.2g}", row.signature, row.effect, row.response] for row in FAULTS],
    ),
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
