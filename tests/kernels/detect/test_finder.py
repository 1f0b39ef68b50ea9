import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import cKDTree
from support import render

from flightsw import InputError, find_stars
from flightsw_ext.detect.windows import WindowReader

SHAPE = (500, 700)


def lattice(rng, magnitude=4.5):
    y, x = np.mgrid[50:470:80, 50:670:80].reshape(2, -1) + rng.uniform(-10, 10, (2, 48))
    return np.c_[x, y, np.full(48, magnitude)]


def misses(found, truth):
    return cKDTree(found[:, :2]).query(truth[:, :2])[0]


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize(("sigma", "flux"), [(0.5, 300), (1.0, 600), (2.5, 4000), (5, 15000)])
@pytest.mark.parametrize("sensitive", [False, True])
def test_centroids_over_a_vignetted_sky(dtype, sigma, flux, sensitive):
    rng = np.random.default_rng(1)
    truth, (y, x) = lattice(rng), np.ogrid[-1:1:500j, -1:1:700j]
    image = render(truth, rng, shape=SHAPE, sigma=sigma, flux=flux, sky=90 - 35 * (x**2 + y**2), dtype=dtype)
    found = find_stars(image, sensitive=sensitive)
    assert np.sqrt(np.mean(misses(found, truth) ** 2)) < max(
        0.1, 0.045 * sigma
    )  # the slope of the sky pulls a wide star
    assert sensitive or len(found) <= len(truth) + 1


def test_magnitudes_follow_flux():
    rng = np.random.default_rng(2)
    truth = lattice(rng)
    truth[:, 2] = rng.uniform(1, 4.5, len(truth))
    found = find_stars(render(truth, rng, shape=SHAPE, dtype=np.uint16))
    assert np.std(found[cKDTree(found[:, :2]).query(truth[:, :2])[1], 2] - truth[:, 2]) < 0.1


def test_saturated_stars_are_kept_and_hot_pixels_are_not():
    rng = np.random.default_rng(3)
    truth = lattice(rng, magnitude=-1)
    image = render(truth, rng, shape=SHAPE, sigma=1.8)
    assert (image == 255).sum() > 20 * len(truth)
    image[10::80, 10::80] = 255
    found = find_stars(image)
    assert len(found) == len(truth)
    assert misses(found, truth).max() < 0.15


def test_trails_give_one_spot_at_their_middle():
    rng = np.random.default_rng(4)
    truth = lattice(rng, magnitude=3)
    clean = render(truth, rng, shape=SHAPE, noise=0, dtype=np.uint16).astype(float)
    found = find_stars((ndimage.convolve(clean, np.eye(21) / 21) + rng.normal(0, 2, SHAPE)).astype(np.uint16))
    assert len(found) == len(truth)
    assert misses(found, truth).max() < 0.5


def test_edges_and_noise_give_no_stars():
    rng = np.random.default_rng(5)
    y, x = np.ogrid[:500, :700]
    roof = ndimage.gaussian_filter(np.where(x + y // 5 > 400, 140.0, 30.0), 1.5)
    assert len(find_stars(render(np.empty((0, 3)), rng, shape=SHAPE, sky=roof))) <= 1


def test_sensitive_pass_reaches_stars_lost_in_banding():
    rng = np.random.default_rng(6)
    truth = lattice(rng, magnitude=6.6)
    image = render(truth, rng, shape=SHAPE, sigma=1.6, sky=40 + rng.normal(0, 2, (500, 1)))
    assert (misses(find_stars(image), truth) < 1.5).sum() < 36
    assert (misses(find_stars(image, sensitive=True), truth) < 1.5).sum() >= 45


def test_surplus_stars_are_dropped_faintest_first():
    rng = np.random.default_rng(7)
    y, x = np.mgrid[12:490:20, 12:690:20].reshape(2, -1)
    truth = np.c_[x, y, rng.uniform(0, 4, len(x))]
    found = find_stars(render(truth, rng, shape=SHAPE, dtype=np.uint16))
    assert len(found) == 512
    assert misses(found, truth[truth[:, 2].argsort()[:450]]).max() < 0.3


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_any_shape_and_content_is_safe(dtype):
    rng, top = np.random.default_rng(8), np.iinfo(dtype).max
    for shape in [(0, 0), (1, 1), (2, 90), (9, 9), (10, 68), (69, 11), (65, 129), (17, 640), (700, 900)]:
        specks = (rng.random(shape) < 0.1) * rng.integers(0, top, shape)
        for image in (np.zeros(shape), np.full(shape, top), rng.integers(0, top, shape), specks):
            for sensitive in (False, True):
                found = find_stars(image.astype(dtype), sensitive=sensitive)
                assert ((found[:, :2] >= 0) & (found[:, :2] < shape[::-1])).all()


def test_views_and_byte_order_change_nothing():
    rng = np.random.default_rng(9)
    image = render(lattice(rng), rng, shape=SHAPE, dtype=np.uint16)
    for same in (np.asfortranarray(image), image.astype(">u2"), image.repeat(2, axis=1)[:, ::2]):
        assert np.array_equal(find_stars(same), find_stars(image))


@pytest.mark.parametrize("image", [np.zeros((9, 9)), np.zeros((9, 9, 3), np.uint8), np.zeros((1, 40000), np.uint8)])
def test_other_arrays_are_refused(image):
    with pytest.raises(InputError, match=r"2-D uint8|over the limit"):
        find_stars(image)


def test_windows_find_the_star_and_pass_over_a_brighter_hot_pixel():
    rng = np.random.default_rng(10)
    truth = lattice(rng)
    image, reader = render(truth, rng, shape=SHAPE), WindowReader()
    for left, top in (truth[:, :2] - 7).astype(int):
        image[top + 2, left + 13] = 255
        reader.read(image, left, top, 16, 0, 0)
    for left, top in [(-8, -8), (695, 495), (5000, 0), (5, 5)]:
        reader.read(image, left, top, 16, 0, 0)
    assert abs(reader.found()[:, :2] - truth[:, :2]).max() < 0.15
