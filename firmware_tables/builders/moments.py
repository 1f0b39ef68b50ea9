"""Triangles by area and polar moment."""

from firmware_tables.builders.draft import Draft
from firmware_tables.builders.triangles import add_indexed, triangles
from flightsw_ext.methods.planar_triangle import planar_features
from flightsw_ext.methods.spherical_triangle import spherical_features


def add_planar(draft: Draft) -> None:
    add_indexed(draft, "planar", triangles(draft), planar_features)


def add_spherical(draft: Draft) -> None:
    add_indexed(draft, "spherical", triangles(draft), spherical_features)
