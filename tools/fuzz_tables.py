"""Fuzzes the table loader, and then searches whatever it lets through.

Checksums are put right after each mutation, or nothing would get past them to the index checks and the kernels.
"""

import struct
import sys
import tempfile
import zlib
from pathlib import Path

import atheris
import msgspec
import numpy as np

with atheris.instrument_imports(include=["firmware_tables.image", "flightsw.solving.tables"]):
    from firmware_tables.build import build_image
    from firmware_tables.image import Tables
    from flightsw import Camera, InputError, Solver
    from flightsw.solving.methods import METHODS
    from flightsw.solving.tables import spec_for, usable_methods
    from hil.campaign.conditions import nominal
    from hil.campaign.scenes import SceneMaker

CAMERA = Camera.from_fov(256, 256, 70, magnitude_limit=2.4, centroid_sigma_px=2, epoch=2026)
with tempfile.TemporaryDirectory() as folder:
    build_image(Path(folder, "image"), spec_for(CAMERA, *METHODS))
    IMAGE = Path(folder, "image").read_bytes()
SOUND = Tables(IMAGE, "sound")
MAKER, RNG = SceneMaker(nominal(CAMERA)), np.random.default_rng(0)
SPOTS = max((MAKER.make(RNG).spots for _ in range(30)), key=len)
HEADER, DIRECTORY_END = 20, SOUND.regions[0][2]


def mutated(source: atheris.FuzzedDataProvider) -> bytes:
    image = bytearray(IMAGE)
    directory = msgspec.json.decode(IMAGE[HEADER:DIRECTORY_END])
    for _ in range(source.ConsumeIntInRange(1, 6)):
        number = source.ConsumeIntInRange(0, len(SOUND.sections) - 1)
        _, start, stop, _ = SOUND.regions[number + 1]
        place, patch = source.ConsumeIntInRange(start, stop - 8), source.ConsumeBytes(source.ConsumeIntInRange(1, 8))
        image[place : place + len(patch)] = patch
        section = directory["sections"][number]
        section["crc32"] = zlib.crc32(image[start:stop])
        if source.ConsumeIntInRange(0, 7) == 7:
            section["shape"][-1] += source.ConsumeIntInRange(-3, 3)
    text = bytearray(msgspec.json.encode(directory).ljust(DIRECTORY_END - HEADER + 64))
    if source.ConsumeIntInRange(0, 3) == 3:
        text[source.ConsumeIntInRange(0, len(text) - 1)] = source.ConsumeIntInRange(0, 255)
    return IMAGE[:12] + struct.pack("<II", len(text), zlib.crc32(text)) + text + image[DIRECTORY_END:]


def load(data: bytes) -> None:
    source = atheris.FuzzedDataProvider(data)
    raw = source.ConsumeIntInRange(0, 7) == 7
    try:
        tables = Tables(IMAGE[: source.ConsumeIntInRange(0, 24)] + data if raw else mutated(source), "fuzzed")
        for method in usable_methods(tables):
            Solver(CAMERA, method, tables=tables, effort=0.02).solve(SPOTS)
    except InputError:
        return


atheris.Setup(sys.argv, load)
atheris.Fuzz()
