"""Both links as one C99 header. Bytes are placed one at a time, so the processor's byte order does not matter."""

import re
import struct
import textwrap
from collections.abc import Iterator, Mapping
from importlib.resources import files

from flightsw.dictionary.contents import ENUMERATIONS, MESSAGES, meaning_with_limits
from flightsw.links import camera_messages
from flightsw.links.codes import UNKNOWN_TIME_S
from flightsw.links.fields import STRUCT_CODES, TAG_BYTES, Field, Record
from flightsw.links.message import PROTOCOL_VERSION, Message, layout_of, meaning_of
from flightsw.service.session.settings import PARAMETERS
from flightsw.version import VERSION

_C_TYPES = {"f32": "float", "f64": "double", "bool": "uint8_t"}
_OPENING = f"""\
/* The camera and host links of flightsw {VERSION}. Made by `flightsw dictionary --format c`. MIT licence.
 *
 * C99, with no heap. To send, fill in a message, give it to its fsw_pack_ function, and give the payload to fsw_frame.
 * To receive, give each byte to fsw_deframe, and each packet to the fsw_unpack_ function for its APID.
 * A pack function returns the payload's length, or 0 if there is too little room. An unpack function returns 0 if the
 * packet is of another kind or too short. Text has no terminator, and `data` points into the packet.
 */
#ifndef FLIGHTSW_H
#define FLIGHTSW_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define FSW_PROTOCOL_VERSION {PROTOCOL_VERSION}
#define FSW_UNKNOWN_TIME_S {UNKNOWN_TIME_S}
"""


def c_header() -> str:
    fields = [field for kind in MESSAGES for field in layout_of(kind).fields.values()]
    parts = [_OPENING, *_constants(), files(__package__).joinpath("framing.h").read_text()]
    parts += [_record(field.record) for field in fields if field.record]
    return "\n".join([*parts, *map(_message, MESSAGES), "#endif\n"])


def snake_case(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()


def _comment(text: str) -> str:
    return "/* " + "\n * ".join(textwrap.wrap(text.replace("`", ""), 112)) + " */"


def _constants() -> Iterator[str]:
    abilities = {str(content.name): content.value for content in camera_messages.Content}
    abilities |= {name: getattr(camera_messages, name) for name in ("PLAYS_BACK", "SENDS_ERRORS", "TELLS_TIME")}
    groups: dict[str, Mapping[str, object]] = {
        "APID": {snake_case(kind.__name__).upper(): f"0x{kind.APID:03X}" for kind in MESSAGES},
        "ABILITY": abilities,
    }
    groups |= {names.name.upper(): {label: value for value, label in names.labels.items()} for names in ENUMERATIONS}
    for prefix, values in groups.items():
        yield "enum {\n" + ",\n".join(f"    FSW_{prefix}_{name} = {value}" for name, value in values.items()) + "\n};\n"
    for name, setting in PARAMETERS.items():
        meaning = meaning_with_limits(Field("f64", setting.meaning, limits=setting.limits or (0, 1)))
        yield f'{_comment(meaning)}\n#define FSW_PARAMETER_{name.upper()} "{name}"'
    cases = "".join(f"    case FSW_APID_{snake_case(kind.__name__).upper()}:\n" for kind in MESSAGES if kind.IS_COMMAND)
    yield (
        "\nstatic inline int fsw_is_command(uint16_t apid)\n{\n"
        f"    switch (apid) {{\n{cases}        return 1;\n    default:\n        return 0;\n    }}\n}}\n"
    )


def _c_type(field: Field) -> str:
    return _C_TYPES.get(field.type) or f"{'uint' if field.type[0] == 'u' else 'int'}{field.type[1:]}_t"


def _struct(name: str, fields: Mapping[str, Field]) -> str:
    lines = []
    for part, field in fields.items():
        note = meaning_with_limits(field).replace("`", "")
        note += f" [{field.unit}]" if field.unit else ""
        note += f" FSW_{field.names.name.upper()}_..." if field.names else ""
        note += f" Each is an fsw_{field.record.name}." if field.record else ""
        if field.is_tail:
            lines += [f"const uint8_t *{part}; /* {note} */", f"size_t {part}_length;"]
        else:
            member = f"uint8_t {part}[{TAG_BYTES}]" if field.type == "tag" else f"{_c_type(field)} {part}"
            lines.append(f"{member}; /* {note} */")
    return "typedef struct {\n" + "".join(f"    {line}\n" for line in lines) + f"}} fsw_{name};\n"


def _placed(fields: Mapping[str, Field]) -> Iterator[tuple[str, Field, int, int]]:
    """Each fixed field, with its offset and size."""
    offset = 0
    for name, field in fields.items():
        if not field.is_tail:
            yield name, field, offset, (size := struct.calcsize(">" + STRUCT_CODES[field.type]))
            offset += size


def _put(name: str, field: Field, offset: int, size: int) -> str:
    if field.type == "tag":
        return f"memcpy(out + {offset}, from->{name}, {size});"
    if field.type[0] == "f":
        return f"fsw_put_{field.type}(out + {offset}, from->{name});"
    return f"fsw_put(out + {offset}, (uint64_t)from->{name}, {size});"


def _get(name: str, field: Field, offset: int, size: int) -> str:
    if field.type == "tag":
        return f"memcpy(to->{name}, in + {offset}, {size});"
    if field.type[0] == "f":
        return f"to->{name} = fsw_get_{field.type}(in + {offset});"
    getter = "fsw_get_signed" if field.type[0] == "i" else "fsw_get"
    return f"to->{name} = ({_c_type(field)}){getter}(in + {offset}, {size});"


def _function(signature: str, statements: list[str]) -> str:
    return f"static inline {signature}\n{{\n" + "".join(f"    {line}\n" for line in statements) + "}\n"


def _record(record: Record) -> str:
    name, placed = record.name, list(_placed(record.fields))
    return "\n".join(
        [
            f"#define FSW_{name.upper()}_BYTES {record.dtype.itemsize}\n{_struct(name, record.fields)}",
            _function(f"void fsw_pack_{name}(const fsw_{name} *from, uint8_t *out)", [_put(*one) for one in placed]),
            _function(f"void fsw_unpack_{name}(fsw_{name} *to, const uint8_t *in)", [_get(*one) for one in placed]),
        ]
    )


def _message(kind: type[Message]) -> str:
    layout, name = layout_of(kind), snake_case(kind.__name__)
    size, placed = layout.fixed.size, list(_placed(layout.fields))
    defaults = dict(zip(reversed(kind.__struct_fields__), reversed(kind.__struct_defaults__), strict=False))
    room_checks = [f"if (room < {size}) return 0;"] if size else []
    pack = [_put(*one) for one in placed]
    too_short = f" || packet->length < {layout.releases[1].size}" if size else ""
    unpack = [
        "const uint8_t *in = packet->payload;",
        f"if (packet->apid != FSW_APID_{name.upper()}{too_short}) return 0;",
    ]
    for part, field, *place in placed:
        if field.release > 1:
            is_present = f"packet->length >= {layout.releases[field.release].size}"
            unpack += [f"to->{part} = {defaults[part]};", f"if ({is_present}) {_get(part, field, *place)}"]
        else:
            unpack.append(_get(part, field, *place))
    if layout.has_tail:
        room_checks.append(f"if (from->data_length > room - {size}) return 0;")
        pack.append(f"if (from->data_length) memmove(out + {size}, from->data, from->data_length);")
        unpack += [f"to->data = in + {size};", f"to->data_length = packet->length - {size};"]
    pack.append(f"return {size} + from->data_length;" if layout.has_tail else f"return {size};")
    return "\n".join(
        [
            f"{_comment(meaning_of(kind))}\n#define FSW_{name.upper()}_BYTES {size}\n{_struct(name, layout.fields)}",
            _function(f"size_t fsw_pack_{name}(const fsw_{name} *from, uint8_t *out, size_t room)", room_checks + pack),
            _function(f"int fsw_unpack_{name}(fsw_{name} *to, const fsw_packet *packet)", [*unpack, "return 1;"]),
        ]
    )
