"""Running the builders that a spec asks for."""

import math
import pkgutil
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

from rich.console import Console
from rich.progress import track

from firmware_tables.builders.draft import Draft
from firmware_tables.catalog import hipparcos, read_catalog
from firmware_tables.image import write_image
from firmware_tables.spec import TableSpec

_CORE = ("stars:add_stars", "stars:add_guides", "pairs:add_pairs", "triangles:add_dihedral")
_Item = TypeVar("_Item")


def with_progress(items: Iterable[_Item], label: str, total: int | None = None) -> Iterable[_Item]:
    """The items, behind a bar on stderr when that is a terminal."""
    console = Console(stderr=True)
    return track(items, label, total=total, console=console, transient=True, disable=not console.is_terminal)


def build_image(path: Path, spec: TableSpec, catalog_path: Path | None = None) -> None:
    if catalog_path:
        catalog = read_catalog(catalog_path, spec.epoch, spec.magnitude_limit)
    else:
        catalog = hipparcos(spec.epoch, spec.magnitude_limit)
    draft, side_deg = Draft(spec, catalog), math.degrees(math.sqrt(spec.field_area_sr))
    for builder in with_progress(_CORE + spec.extras, f"Building star tables for a {side_deg:.0f} degree field"):
        pkgutil.resolve_name(f"firmware_tables.builders.{builder}")(draft)
    write_image(path, spec, draft.sections)
