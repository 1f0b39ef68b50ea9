"""Refraction and the local attitude, against ERFA's whole chain and astropy."""

import json

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import AltAz, EarthLocation, SkyCoord
from astropy.time import Time
from astropy.utils import iers
from scipy.spatial.transform import Rotation
from support import ARCSEC, CAMERA, ORION, cli, error_arcsec, scene
from wired import Wired

from flightsw import Camera, InputError, Settings, Solver, Tracker, read_image, solve_image
from flightsw.links.host_messages import TimeAndVelocity
from flightsw.links.site_messages import LocalAttitude, SetSite
from flightsw.optics import rotations
from flightsw.optics.observer import displacement_at
from flightsw.optics.site import Site, standard_air
from flightsw.service.session.session import Input
from hil.sky import ground_tests
from hil.sky.ground_tests import Night


@pytest.mark.parametrize(
    ("height_m", "hpa", "celsius"), [(0, 1013.25, 15), (5000, 540.48, -17.47), (40_000, 2.871, -22.8)]
)
def test_the_air_is_that_of_the_1976_tables(height_m, hpa, celsius):
    assert standard_air(height_m) == pytest.approx((hpa, celsius), rel=1e-3)


def test_stars_are_displaced_as_astropy_has_them():
    date, rng = Time("2020-06-14T21:30:00"), np.random.default_rng(0)
    air = {
        "pressure": 950 * units.hPa,
        "temperature": 3 * units.deg_C,
        "relative_humidity": 0.5,
        "obswl": 550 * units.nm,
    }
    stars = SkyCoord(rng.uniform(0, 360, 200), rng.uniform(-80, 80, 200), unit="deg")
    with iers.conf.set_temp("auto_download", False):
        seen = stars.transform_to(AltAz(obstime=date, location=EarthLocation(-70.4, -24.6, 600), **air))
        site = Site(-24.6, -70.4, 600, 950, 3, float(date.delta_ut1_utc))
    displacement, directions, is_up = (
        displacement_at(date.datetime, site),
        stars.cartesian.xyz.T.value,
        seen.alt.deg > 8,
    )
    apparent = displacement.apply(directions)
    assert np.arcsin(apparent @ displacement.zenith)[is_up] == pytest.approx(seen.alt.rad[is_up], abs=0.7 * ARCSEC)
    assert displacement.undo(apparent)[is_up] == pytest.approx(directions[is_up], abs=0.001 * ARCSEC)


@pytest.mark.parametrize("altitude_deg", [28, 12])
def test_a_fixed_camera_gives_its_altitude_and_azimuth(altitude_deg):
    night, tracker = Night(altitude_deg=altitude_deg, frames=150), Tracker(ground_tests.CAMERA)
    tracker.set_date("2027-01-10T21:00:00+01:00")
    tracker.set_site(48.2, 16.4, 0)
    reports = [tracker.step(second, spots) for second, (_, spots) in enumerate(night.spots())]
    errors = 3600 * (np.array([(one.altitude_deg, one.azimuth_deg) for one in reports]) - (altitude_deg, 140))
    assert all(report.valid for report in reports) and reports[-1].utc == "2027-01-10T20:02:29.000000Z"
    assert (abs(errors.mean(axis=0)) < 1).all() and (errors.std(axis=0) < 1.5).all()
    upright = Rotation.from_euler("ZY", [140, altitude_deg], degrees=True) * Rotation.from_matrix(np.eye(3)[[2, 0, 1]])
    assert error_arcsec(upright, reports[-1].local_quaternion) == pytest.approx([0, 0, 0], abs=15)


def test_a_site_given_in_flight_is_no_jump():
    tracker, events = Tracker(ground_tests.CAMERA), []
    tracker.set_date("2027-01-10T20:00:00")
    for second, (_, spots) in enumerate(Night(altitude_deg=60, frames=40).spots()):
        if second == 20:
            tracker.set_site(48.2, 16.4)
        events += (report := tracker.step(second, spots)).events
    assert [event for event in events if event.kind == "filter"] == []
    assert report.altitude_deg == pytest.approx(60, abs=3 / 3600)


@pytest.mark.parametrize("source", ["host", "board"])
def test_the_link_takes_a_site_and_tells_the_local_attitude(source):
    wired = Wired()
    wired.tell(SetSite(48.2, 16.4, 200))
    wired.session.handle(Input.BOARD_DATE, 0.0, b"1800000000")
    if source == "host":
        wired.tell(TimeAndVelocity(0, 1.81e9, 0, 0, 0))
    report = [wired.expose() for _ in range(3)][-1]
    told = [message for message in wired.heard() if isinstance(message, LocalAttitude)][-1]
    assert (told.altitude_deg, (told.x, told.y, told.z, told.w)) == (report.altitude_deg, report.local_quaternion)
    assert told.unix_time_s == pytest.approx(0.3 + (1.81e9 if source == "host" else 1.8e9), abs=0.1)


@pytest.mark.process
def test_solve_gives_the_altitude_of_a_list(tmp_path):
    ((utc, spots),) = Night(frames=1).spots()
    np.savetxt(tmp_path / "stars.csv", spots, delimiter=",", header="x,y,mag")
    options = ["--size", "1456x1088", "--site", "48.2,16.4,0", "--json"]
    found = json.loads(cli("solve", tmp_path / "stars.csv", *options, "--date", utc).stdout)
    assert (found["altitude_deg"], found["azimuth_deg"]) == pytest.approx((28, 140), abs=10 / 3600)
    assert "give --date" in cli("solve", tmp_path / "stars.csv", *options).stderr


SPOTS = scene(ORION, np.random.default_rng(0))[0]
WRONG_TYPES = {
    "the date": lambda: Tracker(CAMERA).set_date(2026),
    "the velocity": lambda: Tracker(CAMERA).set_date("2026-01-01", 0, "fast"),
    "latitude_deg": lambda: Tracker(CAMERA).set_site("48", 16),
    "the camera": lambda: Tracker("camera.toml"),
    "settings": lambda: Tracker(CAMERA, settings={"effort": 2}),
    "time_s": lambda: Tracker(CAMERA).step(None, SPOTS),
    "head": lambda: Tracker(CAMERA).step(0, SPOTS, "0"),
    "a hint": lambda: Tracker(CAMERA).hint(None),
    "a gyro sample": lambda: Tracker(CAMERA).gyro(0, 0.1),
    "the method": lambda: Solver(CAMERA, None),
    "tables": lambda: Solver(CAMERA, tables=3),
    "effort": lambda: Settings(effort="2"),
    "fov_deg": lambda: solve_image(np.zeros((100, 100), np.uint8), fov_deg="20"),
    "width": lambda: Camera(width="1024", height=1024, focal_length_px=2800),
    "the path": lambda: read_image(None),
}


@pytest.mark.parametrize("name", WRONG_TYPES)
def test_a_wrong_type_is_named(name):
    with pytest.raises(InputError, match=f"^{name} must be") as caught:
        WRONG_TYPES[name]()
    assert isinstance(caught.value, TypeError)


def test_many_rotations_agree_with_scipy():
    rng = np.random.default_rng(0)
    ones, others, vectors = Rotation.random(50, rng), Rotation.random(50, rng), rng.normal(size=(50, 3))
    one, other = ones.as_quat(), others.as_quat()
    assert rotations.turns_between(one, other) == pytest.approx((ones.inv() * others).as_rotvec())
    assert rotations.applied(rotations.from_turns(ones.as_rotvec()), vectors) == pytest.approx(ones.apply(vectors))
    assert error_arcsec(ones[0] * ones[1] * ones[2], rotations.accumulated(one)[2]) == pytest.approx([0] * 3, abs=1e-6)
    assert abs(rotations.best_rotation(vectors, ones[0].apply(vectors)) @ one[0]) == pytest.approx(1)
