"""The star list that verifies a match, and the guides: the locally brightest stars, which patterns are made of."""

import numpy as np
from numpy.typing import NDArray

from firmware_tables.builders.draft import ARCSEC, Draft
from firmware_tables.builders.indexes import Neighbours, sky_grid
from firmware_tables.catalog import Catalog
from firmware_tables.errors import InputError

STARS_A_FIELD = 200
GUIDES_A_FIELD = 24
_MAX_GUIDES = 65535  # their indices are 16 bits


def _merge_doubles(catalog: Catalog, blend_chord: float) -> tuple[Catalog, NDArray[np.float64]]:
    """Put each close group at its centre of light, named after its brightest star.

    Also returns each entry's blur: how far that moved it, since the true centre depends on the sensor's colour.
    """
    pairs = Neighbours(catalog.directions).pairs_within(blend_chord)
    leader = np.arange(len(catalog.ids))
    for brighter, fainter in pairs[np.lexsort((pairs[:, 1], pairs[:, 0]))].tolist():
        if leader[brighter] == brighter and leader[fainter] == fainter:
            leader[fainter] = brighter
    flux = 10 ** (-0.4 * catalog.magnitudes)
    moments = np.column_stack([np.bincount(leader, flux * column, len(flux)) for column in catalog.directions.T])
    total = np.bincount(leader, flux, len(flux))
    kept = np.flatnonzero(total)
    kept = kept[np.argsort(-total[kept], kind="stable")]
    directions = moments[kept] / np.linalg.norm(moments[kept], axis=1, keepdims=True)
    blurs = np.linalg.norm(directions - catalog.directions[kept], axis=1)
    return Catalog(catalog.ids[kept], directions, -2.5 * np.log10(total[kept])), blurs


def add_stars(draft: Draft) -> None:
    if len(draft.catalog.ids) < 4:
        raise InputError(f"the catalogue has under 4 stars down to magnitude_limit {draft.spec.magnitude_limit:g}")
    # Far more than thinning will keep, even where the sky is sparsest; this only bounds the work.
    enough = int(8 * STARS_A_FIELD * 4 * np.pi / draft.spec.field_area_sr)
    bright = Catalog(draft.catalog.ids[:enough], draft.catalog.directions[:enough], draft.catalog.magnitudes[:enough])
    stars, blurs = _merge_doubles(bright, draft.spec.blend_arcsec * ARCSEC)
    kept = np.flatnonzero(Neighbours(stars.directions).brighter_within(draft.field_chord) < STARS_A_FIELD)
    parts, order = sky_grid(stars.directions[kept])
    rows = kept[order]
    parts.update(
        id=stars.ids[rows], magnitude=stars.magnitudes[rows].astype(np.float32), blur=blurs[rows].astype(np.float32)
    )
    draft.add("stars", parts)


def add_guides(draft: Draft) -> None:
    """Guides are stored brightest first."""
    rows = np.argsort(draft.sections["stars.magnitude"], kind="stable")
    directions = draft.sections["stars.direction"][rows]
    outshone = Neighbours(directions).brighter_within(draft.field_chord)
    count = min(np.count_nonzero(outshone < GUIDES_A_FIELD), _MAX_GUIDES)
    kept = np.sort(np.argsort(outshone, kind="stable")[:count])
    draft.add("guides", {"star": rows[kept].astype(np.uint32), "direction": directions[kept]})
