import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import CAMERA, command

from firmware_tables import cache
from firmware_tables.build import build_image
from firmware_tables.cache import cached_tables
from firmware_tables.image import Tables, write_image
from firmware_tables.scrub import SLICE_BYTES, Scrubber
from flightsw import Camera, InputError, Solver
from flightsw.solving.tables import spec_for


@pytest.fixture
def content(tables):
    return Path(tables.origin).read_bytes()


def test_the_same_inputs_give_the_same_bytes(tables, content, tmp_path):
    build_image(tmp_path / "again", tables.spec)
    assert (tmp_path / "again").read_bytes() == content
    assert len(content) < 8e6


def test_any_flipped_bit_or_cut_is_refused(content):
    rng = np.random.default_rng(0)
    for place in [*range(24), *rng.integers(0, 2000, 20), *rng.integers(0, len(content), 20), len(content) - 1]:
        damaged = bytearray(content)
        damaged[place] ^= 1 << rng.integers(8)
        for bad in (damaged, content[:place]):
            with pytest.raises(InputError):
                Tables(bytes(bad), "image")


def test_each_kind_of_damage_is_named(content):
    cases = {
        "too new": content[:8] + b"\2" + content[9:],
        "cut short": content[:-1],
        "not a flightsw": b"",
        "corrupt": content + b"\0",
    }
    for message, bad in cases.items():
        with pytest.raises(InputError, match=message):
            Tables(bad, "image")


@pytest.mark.parametrize(
    "name", ["stars.cells", "guides.star", "pairs.ranks", "pairs.guides", "dihedral.orders", "dihedral.guides"]
)
def test_an_index_out_of_range_is_refused_even_with_good_checksums(tables, tmp_path, name):
    wild = tables[name].copy()
    wild.flat[-1] = np.iinfo(wild.dtype).max
    write_image(tmp_path / "image", tables.spec, {**tables, name: wild})
    with pytest.raises(InputError, match=f"{name} holds an index out of range"):
        Solver(CAMERA, tables=tmp_path / "image")


def test_tables_must_suit_the_camera_and_method(tables):
    with pytest.raises(InputError, match="too narrow"):
        Solver(Camera.from_fov(1024, 1024, 30), tables=tables.origin)
    with pytest.raises(InputError, match="--method gmtv"):
        Solver(CAMERA, "gmtv", tables=tables.origin)


def test_the_scrubber_finds_a_flip_within_one_round(content, tmp_path):
    (tmp_path / "image").write_bytes(content)
    scrubber, steps = Scrubber(Tables.open(tmp_path / "image")), len(content) // SLICE_BYTES + 2
    assert not any(scrubber.step() for _ in range(2 * steps))
    with (tmp_path / "image").open("r+b") as file:
        file.seek(len(content) - 1000)
        file.write(bytes([content[-1000] ^ 4]))
    assert {scrubber.step() for _ in range(steps)} == {None, "section dihedral.guides"}


def test_a_damaged_cache_entry_is_rebuilt(tables, content, tmp_path, monkeypatch):
    monkeypatch.setenv("FLIGHTSW_CACHE", str(tmp_path))
    (tmp_path / Path(tables.origin).name).write_bytes(content[:999])
    assert cached_tables(tables.spec).checksum == tables.checksum


@pytest.mark.process
def test_processes_can_race_to_fill_the_cache(camera_file, tmp_path):
    environment = os.environ | {"FLIGHTSW_CACHE": str(tmp_path / "cache")}
    racers = [
        subprocess.Popen(command("identify", os.devnull, "--camera", camera_file), env=environment) for _ in range(3)
    ]
    assert [racer.wait() for racer in racers] == [0, 0, 0]
    assert sorted(path.suffix for path in (tmp_path / "cache").iterdir()) == [".lock", ".tables"]


def test_the_cache_drops_what_was_used_longest_ago(tmp_path, monkeypatch):
    monkeypatch.setenv("FLIGHTSW_CACHE", str(tmp_path))
    (tmp_path / "mine.tables").write_text("precious")
    first, second, third = (spec_for(Camera.from_fov(100, 100, 90, epoch=year)) for year in (2020, 2021, 2022))
    kept, dropped = cache.cached_tables(first), cache.cached_tables(second)
    monkeypatch.setattr(cache, "_LIMIT_BYTES", 2.5 * kept.size_bytes)
    cache.cached_tables(first)
    newest = cache.cached_tables(third)
    assert {*map(str, tmp_path.glob("*.tables"))} == {kept.origin, newest.origin, str(tmp_path / "mine.tables")}
    assert dropped["stars.id"].all(), "an image that is in use stays readable"
