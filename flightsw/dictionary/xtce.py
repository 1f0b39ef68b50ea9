"""Both links as XTCE 1.2. A packet here is the space packet alone, without COBS and the CRC."""

import struct
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from flightsw.dictionary.alarms import add_alarm
from flightsw.dictionary.contents import MESSAGES
from flightsw.executive.events import EVENT_TYPES
from flightsw.links import codes
from flightsw.links.fields import STRUCT_CODES, Field
from flightsw.links.framing import MAX_PAYLOAD
from flightsw.links.message import Message, layout_of, meaning_of
from flightsw.service.session.settings import PARAMETERS
from flightsw.version import VERSION

_NAMESPACE = "http://www.omg.org/spec/XTCE/20180204"
_SCHEMA = "https://www.omg.org/spec/XTCE/20180204/SpaceSystem.xsd"
_ROOT = "CCSDSPacket"
_HEADER_BITS = {
    "VERSION": 3,
    "TYPE": 1,
    "SEC_HDR_FLG": 1,
    "PKT_APID": 11,
    "SEQ_FLGS": 2,
    "SRC_SEQ_CTR": 14,
    "PKT_LEN": 16,
}
_MOST_RECORDS = 8  # Up to this many records are spelt out as parameters. A longer list is given as bytes.


def xtce() -> str:
    system = Element("SpaceSystem", name="flightsw", xmlns=_NAMESPACE)
    system.set("xmlns:xsi", "http://www.w3.org/2001/XMLSchema-instance")
    system.set("xsi:schemaLocation", f"{_NAMESPACE} {_SCHEMA}")
    settings = SubElement(system, "AncillaryDataSet")
    for name, setting in PARAMETERS.items():
        least, most = setting.limits or (0, 1)
        limits = f"From {least:g} to {most:g} {setting.unit}".strip()
        SubElement(settings, "AncillaryData", name=f"parameter:{name}").text = f"{setting.meaning} {limits}."
    SubElement(system, "Header", version=VERSION, validationStatus="Released")
    telemetry, commands = _Telemetry(SubElement(system, "TelemetryMetaData")), SubElement(system, "CommandMetaData")
    argument_types, meta_commands = SubElement(commands, "ArgumentTypeSet"), SubElement(commands, "MetaCommandSet")
    _add_type(argument_types, "Argument", "PKT_LEN", Field("u16", "The payload's length, less 1."))
    for kind in MESSAGES:
        telemetry.add(kind)
        if kind.IS_COMMAND:
            _add_command(argument_types, meta_commands, kind)
    indent(system)
    return tostring(system, encoding="unicode", xml_declaration=True) + "\n"


class _Telemetry:
    """Commands have containers here too, so that a capture of either direction can be decoded."""

    def __init__(self, parent: Element) -> None:
        self._types, self._parameters, self._containers = (
            SubElement(parent, name) for name in ("ParameterTypeSet", "ParameterSet", "ContainerSet")
        )
        entries = SubElement(
            SubElement(self._containers, "SequenceContainer", name=_ROOT, abstract="true"), "EntryList"
        )
        for name, bits in _HEADER_BITS.items():
            kind = SubElement(self._types, "IntegerParameterType", name=f"{name}_Type", signed="false")
            SubElement(kind, "IntegerDataEncoding", sizeInBits=str(bits), encoding="unsigned")
            SubElement(self._parameters, "Parameter", name=name, parameterTypeRef=f"{name}_Type")
            SubElement(entries, "ParameterRefEntry", parameterRef=name)

    def add(self, kind: type[Message]) -> None:
        """Fields that a packet may lack are in further containers, each of which applies if it is long enough."""
        layout, name = layout_of(kind), kind.__name__
        fields, size = dict(layout.fields), layout.fixed.size
        record = fields["data"].record if layout.has_tail else None
        if record and record.most <= _MOST_RECORDS:
            del fields["data"]
        named = {f"{name}_{part}": field for part, field in fields.items() if field.release == 1}
        self._add_container(name, named, size, _ROOT, ("PKT_APID", "==", kind.APID)).set(
            "shortDescription", meaning_of(kind)
        )
        base = name
        for release, fixed in list(layout.releases.items())[1:]:
            added = {f"{name}_{part}": field for part, field in fields.items() if field.release == release}
            container = f"{name}_Added" if base == name else f"{name}_Added_{release}"
            self._add_container(container, added, size, base, ("PKT_LEN", ">=", fixed.size - 1))
            base = container
        if not record or "data" in fields:
            return
        for count in range(1, record.most + 1):
            named = {f"{name}_{record.name}_{count}_{part}": field for part, field in record.fields.items()}
            base, length = f"{name}_{count - 1}" if count > 1 else name, size + count * record.dtype.itemsize
            self._add_container(f"{name}_{count}", named, size, base, ("PKT_LEN", ">=", length - 1))

    def _add_container(
        self, name: str, fields: dict[str, Field], fixed_bytes: int, base: str, condition: tuple[str, str, int]
    ) -> Element:
        container = SubElement(self._containers, "SequenceContainer", name=name)
        entries = SubElement(container, "EntryList")
        for part, field in fields.items():
            _add_type(self._types, "Parameter", part, field, fixed_bytes)
            described = {"parameterTypeRef": f"{part}_Type", "shortDescription": _meaning(field)}
            SubElement(self._parameters, "Parameter", described, name=part)
            SubElement(entries, "ParameterRefEntry", parameterRef=part)
        criteria = SubElement(SubElement(container, "BaseContainer", containerRef=base), "RestrictionCriteria")
        parameter, operator, value = condition
        SubElement(criteria, "Comparison", parameterRef=parameter, comparisonOperator=operator, value=str(value))
        return container


def _add_command(types: Element, commands: Element, kind: type[Message]) -> None:
    """The ground system fills in the sequence count. A command with `data` takes its length as an argument."""
    layout, name = layout_of(kind), kind.__name__
    command = SubElement(commands, "MetaCommand", name=name, shortDescription=meaning_of(kind))
    arguments = SubElement(command, "ArgumentList")
    entries = SubElement(SubElement(command, "CommandContainer", name=f"{name}_Command"), "EntryList")
    SubElement(entries, "FixedValueEntry", name="header", binaryValue=f"{0x1000 | kind.APID:04X}C000", sizeInBits="32")
    if layout.has_tail:
        SubElement(arguments, "Argument", name="PKT_LEN", argumentTypeRef="PKT_LEN_Type")
        SubElement(entries, "ArgumentRefEntry", argumentRef="PKT_LEN")
    else:
        SubElement(
            entries, "FixedValueEntry", name="length", binaryValue=f"{layout.fixed.size - 1:04X}", sizeInBits="16"
        )
    for part, field in layout.fields.items():
        _add_type(types, "Argument", f"{name}_{part}", field, layout.fixed.size)
        described = {"argumentTypeRef": f"{name}_{part}_Type", "shortDescription": _meaning(field)}
        SubElement(arguments, "Argument", described, name=part)
        SubElement(entries, "ArgumentRefEntry", argumentRef=part)
    # A comparison of the Ack's fields would be met by those of an earlier Ack, so only its arrival is verified.
    verifier = SubElement(SubElement(command, "VerifierSet"), "ReceivedVerifier")
    SubElement(verifier, "ContainerRef", containerRef="Ack")
    SubElement(verifier, "CheckWindow", timeToStopChecking="PT5S", timeWindowIsRelativeTo="commandRelease")


def _meaning(field: Field) -> str:
    if not field.record:
        return field.meaning
    parts = ", ".join(f"{name} {part.type} {part.unit}".strip() for name, part in field.record.fields.items())
    return f"{field.meaning} Each is: {parts}."


def _add_type(types: Element, role: str, name: str, field: Field, fixed_bytes: int = 0) -> None:
    """`role` is Parameter or Argument."""
    if field.is_tail:
        _add_tail_type(types, role, name, field, fixed_bytes)
        return
    bits = 8 * struct.calcsize(">" + STRUCT_CODES[field.type])
    family = (
        "Enumerated" if field.names else {"f": "Float", "b": "Boolean", "t": "Binary"}.get(field.type[0], "Integer")
    )
    kind = SubElement(types, f"{family}{role}Type", name=f"{name}_Type")
    if field.unit:
        SubElement(SubElement(kind, "UnitSet"), "Unit").text = field.unit
    if family == "Binary":
        SubElement(SubElement(SubElement(kind, "BinaryDataEncoding"), "SizeInBits"), "FixedValue").text = str(bits)
    elif family == "Float":
        kind.set("sizeInBits", str(bits))
        SubElement(kind, "FloatDataEncoding", sizeInBits=str(bits), encoding="IEEE754_1985")
    else:
        is_signed = field.type.startswith("i")
        if family == "Integer":
            kind.attrib.update(signed=str(is_signed).lower(), sizeInBits=str(max(bits, 32)))
        encoding = "twosComplement" if is_signed else "unsigned"
        SubElement(kind, "IntegerDataEncoding", sizeInBits=str(bits), encoding=encoding)
    if field.names:
        labels = SubElement(kind, "EnumerationList")
        for value, label in field.names.labels.items():
            entry = SubElement(labels, "Enumeration", value=str(value), label=label)
            if field.names is codes.EVENTS:
                entry.set("shortDescription", EVENT_TYPES[value].template)
    elif field.limits:
        least, most = (repr(float(limit)) if family == "Float" else str(int(limit)) for limit in field.limits)
        parent = SubElement(kind, "ValidRangeSet") if role == "Argument" else kind
        SubElement(parent, "ValidRange", minInclusive=least, maxInclusive=most)
    if role == "Parameter":
        add_alarm(kind, name)


def _add_tail_type(types: Element, role: str, name: str, field: Field, fixed_bytes: int) -> None:
    """Add the type of a `data` field, whose size is whatever the packet's length leaves."""
    if field.type == "text":
        kind = SubElement(types, f"String{role}Type", name=f"{name}_Type")
        size = SubElement(SubElement(kind, "StringDataEncoding", encoding="UTF-8"), "Variable")
        size.set("maxSizeInBits", str(8 * MAX_PAYLOAD))
    else:
        kind = SubElement(types, f"Binary{role}Type", name=f"{name}_Type")
        size = SubElement(SubElement(kind, "BinaryDataEncoding"), "SizeInBits")
    value = SubElement(size, "DynamicValue")
    SubElement(value, f"{role}InstanceRef", {f"{role.lower()}Ref": "PKT_LEN"})
    SubElement(value, "LinearAdjustment", slope="8", intercept=str(8 * (1 - fixed_bytes)))
