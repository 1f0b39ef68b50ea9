"""The fields of a message: each is declared once, with its type on the wire, its unit, its limits and its meaning."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

STRUCT_CODES = {"u8": "B", "u16": "H", "u32": "I", "u64": "Q", "i8": "b", "i16": "h", "i32": "i"}
STRUCT_CODES |= {"f32": "f", "f64": "d", "bool": "?", "tag": "16s"}
TAG_BYTES = 16


class Field(NamedTuple):
    """One field of a message. A field whose `type` is text, bytes or records takes the rest of the payload."""

    type: str
    meaning: str
    unit: str = ""
    limits: tuple[float, float] | None = None
    names: "Enumeration | None" = None
    record: "Record | None" = None
    release: int = 1  # the release that added the field; an older sender leaves it out

    @property
    def is_tail(self) -> bool:
        return self.type not in STRUCT_CODES


class Enumeration(NamedTuple):
    name: str
    labels: Mapping[int, str]


class Record(NamedTuple):
    """The layout of one entry, for a message whose `data` is a list of up to `most` entries."""

    name: str
    fields: Mapping[str, Field]
    most: int

    @property
    def dtype(self) -> np.dtype[np.void]:
        return np.dtype([(name, ">" + STRUCT_CODES[field.type]) for name, field in self.fields.items()])


def as_text(text: str, most_bytes: int = 500) -> bytes:
    """The text as UTF-8, cut to `most_bytes` without splitting a character."""
    return text.encode(errors="replace")[:most_bytes].decode(errors="ignore").encode()
