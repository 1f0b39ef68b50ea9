"""SP-Search's three k-vectors, on the stars' x, y and z."""

import numpy as np

from firmware_tables.builders.draft import Draft
from firmware_tables.builders.indexes import kvector


def add_components(draft: Draft) -> None:
    for name, values in zip("xyz", draft.sections["stars.direction"].T, strict=True):
        parts, order = kvector(values)
        draft.add(name, {**parts, "stars": order.astype(np.uint32)})
