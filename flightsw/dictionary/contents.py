"""What every dictionary lists."""

from flightsw.links import camera_messages, host_messages
from flightsw.links.fields import Enumeration, Field
from flightsw.links.message import Message, layout_of

_BY_APID = camera_messages.FROM_CAMERA | camera_messages.TO_CAMERA | host_messages.TO_HOST | host_messages.FROM_HOST
MESSAGES: list[type[Message]] = [kind for _, kind in sorted(_BY_APID.items())]
_FIELDS = [field for kind in MESSAGES for field in layout_of(kind).fields.values()]
ENUMERATIONS: list[Enumeration] = list({field.names.name: field.names for field in _FIELDS if field.names}.values())


def meaning_with_limits(field: Field) -> str:
    return field.meaning + (f" From {field.limits[0]:g} to {field.limits[1]:g}." if field.limits else "")
