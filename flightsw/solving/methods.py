"""The registry of identification methods."""

import pkgutil
from typing import NamedTuple

from firmware_tables.errors import InputError
from flightsw.config import require_type, unknown_name
from flightsw_ext.match.verifier import Verifier
from flightsw_ext.methods.method import Method


class MethodEntry(NamedTuple):
    kernel: str  # under flightsw_ext.methods
    builder: str | None = None  # under firmware_tables.builders, if the core tables are not enough
    sized_by_noise: bool = False  # its table depends on the centroid noise


METHODS = {
    "pyramid": MethodEntry("pyramid:Pyramid"),
    "ndsia": MethodEntry("ndsia:Ndsia"),
    "angle": MethodEntry("angle:Angle"),
    "interior-angle": MethodEntry("interior_angle:InteriorAngle", "neighbours:add_interior_angles"),
    "spherical-triangle": MethodEntry("spherical_triangle:SphericalTriangle", "moments:add_spherical"),
    "planar-triangle": MethodEntry("planar_triangle:PlanarTriangle", "moments:add_planar"),
    "composite-pyramid": MethodEntry("composite_pyramid:CompositePyramid", "moments:add_planar"),
    "gmtv": MethodEntry("gmtv:Gmtv", "principal:add_principal", sized_by_noise=True),
    "sp-search": MethodEntry("sp_search:SpSearch", "components:add_components"),
    "geometric-voting": MethodEntry("geometric_voting:GeometricVoting"),
    "grid": MethodEntry("grid:Grid", "neighbours:add_grid_patterns"),
}


def method_name(name: str) -> str:
    """The name in its usual spelling, once it is known to be a method or `auto`."""
    require_type("the method", name, str, "a name such as auto")
    tidy = name.strip().lower().replace("_", "-")
    if tidy != "auto" and tidy not in METHODS:
        raise InputError(unknown_name("method", name, ["auto", *METHODS]))
    return tidy


def builders_for(*names: str) -> tuple[str, ...]:
    builders = {METHODS[name].builder for name in map(method_name, names) if name != "auto"}
    return tuple(sorted(builder for builder in builders if builder))


def new_kernel(name: str, verifier: Verifier) -> Method:
    kernel: Method = pkgutil.resolve_name(f"flightsw_ext.methods.{METHODS[name].kernel}")(verifier)
    return kernel
