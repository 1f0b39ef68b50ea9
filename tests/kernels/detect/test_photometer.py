import numpy as np
import pytest
from scipy.special import ndtr
from support import CAMERA, render

from flightsw.imaging.stars import find_stars, find_stars_among_hits
from flightsw.optics.camera import lens_of
from flightsw_ext.detect.defects import DefectMap
from flightsw_ext.detect.photometer import Photometer

SIZE, GAIN, READ = 400, 2.0, 4.0
GRID = np.mgrid[30:SIZE:48, 30:SIZE:48].reshape(2, -1).T


def expose(rng, sigma=0.9, ring=0.0, trail=(0, 0), slope=0.0, full_scale=4095):
    """An image with photon noise, the stars' true places, and rows for the photometer with the places a little off."""
    places, magnitudes = GRID + rng.random(GRID.shape), np.linspace(2, 5.5, len(GRID))
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False) if ring else np.zeros(1)
    along = (np.arange(20) + 0.5) / 20 - 0.5 if any(trail) else np.zeros(1)
    offsets = (ring * np.c_[np.cos(angles), np.sin(angles)][:, None] + np.outer(along, trail)).reshape(-1, 2)
    points = (places[:, None] + offsets).reshape(-1, 2)
    across, down = (np.diff(ndtr((np.arange(SIZE + 1) - 0.5 - points[:, [i]]) / sigma)) for i in (0, 1))
    light = down.T * np.repeat(3e5 * 10 ** (-0.4 * magnitudes), len(offsets)) / len(offsets) @ across
    electrons = rng.poisson(light + 10 + slope * np.arange(SIZE)) + rng.normal(0, READ, light.shape)
    rows = np.c_[places + rng.normal(0, 0.3, places.shape), np.tile(trail, (len(GRID), 1)) / 0.05, magnitudes]
    return np.round(electrons / GAIN + 50).clip(0, full_scale).astype(np.uint16), places, rows


def errors_in_sigmas(photometer, places):
    spots, covariances = photometer.results()
    errors = spots[:, :2] - places[np.linalg.norm(spots[:, None, :2] - places, axis=2).argmin(axis=1)]
    whitening = np.linalg.cholesky(covariances[:, [[0, 1], [1, 2]]])
    return errors, np.linalg.solve(whitening, errors[..., None])[..., 0]


@pytest.mark.parametrize(
    ("conditions", "shape"),
    [
        ({}, (0.945, 0)),
        ({"sigma": 0.45}, (0.53, 0)),
        ({"ring": 3.0}, (0.945, 3)),
        ({"trail": (12, -7)}, (0.945, 0)),
        ({"slope": 5.0}, (0.945, 0)),
        ({"full_scale": 1023}, (0.945, 0)),
    ],
    ids=["plain", "sharp", "defocused", "trailed", "in glare", "saturated"],
)
def test_the_shape_is_learnt_and_each_covariance_is_honest(conditions, shape):
    rng, photometer, scores = np.random.default_rng(0), Photometer(), []
    for frame in range(8):
        image, places, rows = expose(rng, **conditions)
        photometer.look_at([(0, 0, image)], rows)
        assert frame or photometer.learn(0.1)
        assert photometer.measure(0.1) >= len(places) - 3
        scores.append(errors_in_sigmas(photometer, places)[1])
    sigma, ring, exposure_s = photometer.shape
    assert np.sqrt(sigma**2 + ring**2 / 2) == pytest.approx(np.sqrt(shape[0] ** 2 + shape[1] ** 2 / 2), rel=0.08)
    assert ring == pytest.approx(shape[1], abs=0.9 if shape[1] == 0 else 0.15)
    assert "trail" not in conditions or exposure_s == pytest.approx(0.05, rel=0.05)
    assert 0.75 < np.std(np.concatenate(scores)) < 1.2


def test_a_hit_beside_each_star_hardly_moves_it():
    photometer, (image, places, rows) = Photometer(), expose(np.random.default_rng(1))
    photometer.look_at([(0, 0, image)], rows)
    assert photometer.learn(0)
    x, y = np.round(places).astype(int).T
    image[y + 1, x + 2] += 900
    assert photometer.measure(0) >= len(places) - 3
    errors, scores = errors_in_sigmas(photometer, places)
    assert abs(errors).max() < 0.15
    assert np.std(scores) < 1.4


def test_stars_too_faint_to_be_detected_are_measured_and_blank_sky_is_not():
    rng = np.random.default_rng(2)
    spots = np.c_[GRID + rng.random(GRID.shape), np.where(np.arange(len(GRID)) < 8, 3, 6.5)]
    image, photometer = render(spots, rng, shape=(SIZE, SIZE), sigma=2.2), Photometer()
    rows = np.c_[spots[:, :2], np.zeros((len(spots), 2)), spots[:, 2]]
    photometer.look_at([(0, 0, image)], rows)
    assert photometer.learn(0)
    assert photometer.measure(0) > len(find_stars(image)) + 25
    photometer.look_at([(0, 0, image)], rows + np.array([20, 20, 0, 0, 0]))
    assert photometer.measure(0) == 0


def test_hits_do_not_use_up_the_room_for_stars():
    rng = np.random.default_rng(3)
    spots = np.c_[GRID * 2.5 + rng.random(GRID.shape), np.full(len(GRID), 5.0)]
    image = render(spots, rng)
    x, y = rng.integers(1, 1020, (2, 3000))
    image[y, x] = image[y, x + 1] = image[y, x + 2] = 250

    def stars_among(found):
        return (np.linalg.norm(found[:, None, :2] - spots[:, :2], axis=2).min(axis=0) < 0.5).sum()

    assert stars_among(find_stars(image)) < 5
    assert stars_among(find_stars_among_hits(image)) > 0.65 * len(spots)  # a third of them touch a hit


def test_hot_pixels_and_clumps_are_mapped_from_images_while_the_sky_moves():
    rng, defects = np.random.default_rng(4), DefectMap(1024, 1024)
    defects.describe_motion(lens_of(CAMERA), [(0.01, 0, 0)])
    bad = [(100, 200), (500, 501), (501, 501), (500, 502), (900, 40)]
    for _ in range(3):
        image = render(rng.uniform((0, 0, 3), (1023, 1023, 5), (40, 3)), rng)
        image[tuple(np.transpose(bad)[::-1])] += 40
        defects.survey_image(image)
    assert defects.defects().tolist() == sorted(y * 1024 + x for x, y in bad)
    assert defects.sound_rows([[500.4, 501.5, 1], [300, 300, 1], [100.02, 199.97, 1]]).tolist() == [1]
