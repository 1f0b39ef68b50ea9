"""A table image while it is being built."""

import math
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from firmware_tables.catalog import Catalog
from firmware_tables.spec import TableSpec

ARCSEC = math.pi / 648_000


def chord_of(angle_rad: float) -> float:
    return 2 * math.sin(min(angle_rad, math.pi) / 2)


@dataclass
class Draft:
    spec: TableSpec
    catalog: Catalog
    sections: dict[str, NDArray[Any]] = field(default_factory=dict)

    @property
    def widest_chord(self) -> float:
        return chord_of(math.radians(self.spec.diagonal_deg))

    @property
    def field_chord(self) -> float:
        """The radius of a circle with the field's area."""
        return math.sqrt(self.spec.field_area_sr / math.pi)

    def add(self, name: str, parts: dict[str, NDArray[Any]]) -> None:
        self.sections.update({f"{name}.{part}": array for part, array in parts.items()})
