import numpy as np
import pytest
from support import named, unit_vectors

from firmware_tables.builders.indexes import Neighbours, kvector, ndkv, sky_grid
from flightsw_ext.search.cone import ConeSearch
from flightsw_ext.search.kvector import KVectorSearch
from flightsw_ext.search.ndkv import NdkvSearch

KINDS = {
    "uniform": lambda rng, shape: rng.uniform(-1, 1, shape),
    "ties": lambda rng, shape: rng.integers(0, 5, shape),
    "equal": lambda rng, shape: np.full(shape, 0.25),
    "skewed": lambda rng, shape: rng.lognormal(0, 5, shape),
}


def bounds(rng, keys):
    """Ends on keys, a hair to either side of them, and far outside."""
    pool = np.r_[rng.choice(keys, 4) if len(keys) else [], -np.inf, np.inf, -1e30, 0.3].astype(float)
    ends = rng.choice(pool, 2)
    return np.sort(np.nextafter(ends, ends + rng.integers(-1, 2, 2)))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("count", [0, 1, 2, 1000])
def test_kvector(kind, count):
    rng = np.random.default_rng(count)
    keys = KINDS[kind](rng, count).astype(np.float32)
    parts, order = kvector(keys)
    search, keys = KVectorSearch(named("k", parts), "k"), keys.astype(float)
    for _ in range(200):
        low, high = bounds(rng, keys)
        assert sorted(order[slice(*search.span(low, high))]) == list(np.flatnonzero((keys >= low) & (keys <= high)))
    for empty in ((np.nan, 1), (0, np.nan), (1, -1)):
        assert not len(order[slice(*search.span(*empty))])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dimensions", [1, 2, 3, 4])
@pytest.mark.parametrize("count", [0, 1, 1024, 3500])
def test_ndkv(kind, dimensions, count):
    rng = np.random.default_rng([count, dimensions])
    points = KINDS[kind](rng, (count, dimensions)).astype(np.float32)
    parts, order = ndkv(points)
    search, points = NdkvSearch(named("n", parts), "n"), points.astype(float)
    for _ in range(60):
        low, high = np.transpose([bounds(rng, keys) for keys in points.T])
        expected = np.flatnonzero(((points >= low) & (points <= high)).all(axis=1))
        assert np.array_equal(np.sort(order[search.inside(low, high)]), expected)


def test_cone_at_poles_ra_zero_and_cell_edges():
    rng = np.random.default_rng(1)
    special = np.r_[np.eye(3), -np.eye(3), unit_vectors(np.array([1e-9, -1e-9, 0.0]), np.array([0.3, 0.3, 1.5707]))]
    stars = np.r_[
        special, special, np.repeat(special, 40, axis=0) + rng.normal(0, 0.02, (360, 3)), rng.normal(size=(3000, 3))
    ]
    stars /= np.linalg.norm(stars, axis=1, keepdims=True)
    parts, order = sky_grid(stars)
    search = ConeSearch(named("sky", parts), "sky")
    for axis in np.r_[stars[:9], stars[-40:]]:
        for reach in (0, 1e-3, 0.03, 0.4, 1.9, 2.1):
            expected = np.flatnonzero(((stars - axis) ** 2).sum(axis=1) <= reach**2)
            assert np.array_equal(np.sort(order[search.within(axis, reach)]), expected)
    assert not len(search.within([np.nan, 0, 0], 1))


def test_neighbour_counts_and_pairs():
    stars = np.random.default_rng(2).normal(size=(400, 3))
    stars /= np.linalg.norm(stars, axis=1, keepdims=True)
    close = np.tril(np.linalg.norm(stars[:, None] - stars, axis=2) <= 0.3, -1)
    assert np.array_equal(Neighbours(stars).brighter_within(0.3), close.sum(axis=1))
    assert sorted(Neighbours(stars).pairs_within(0.3).tolist()) == sorted(np.argwhere(close.T).tolist())
