"""The parameters that decide a table image's contents."""

import msgspec


class TableSpec(msgspec.Struct, frozen=True, kw_only=True):
    """Angles on the sky only, so that one image serves a camera through any recalibration."""

    diagonal_deg: float  # the widest separation covered: the field's diagonal, with a margin
    field_area_sr: float
    magnitude_limit: float
    epoch: float
    blend_arcsec: float  # stars closer than this are merged
    noise_arcsec: float = 0.0  # centroid noise; given only where a builder sizes its cells by it
    extras: tuple[str, ...] = ()  # builders beyond those for Pyramid and NDSIA
    catalog: str = "hipparcos-2"
