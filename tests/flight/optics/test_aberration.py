from datetime import datetime

import erfa
import numpy as np
import pytest
from astropy import units
from astropy.coordinates import GCRS, CartesianRepresentation, SkyCoord
from astropy.time import Time
from support import CAMERA, error_arcsec, pointing, scene

from flightsw import Solver, Tracker

DATE = datetime(2024, 3, 1, 21, 30)
ATTITUDE = pointing(165, 15, 70)  # opposite the Sun, where the effect is greatest


@pytest.mark.filterwarnings("ignore", category=erfa.ErfaWarning)
@pytest.mark.parametrize("velocity", [(0, 0, 0), (5, -3, 4.5)])
def test_the_correction_undoes_astropys_aberration(velocity):
    frame = GCRS(obstime=Time(DATE, scale="tt"), obsgeovel=CartesianRepresentation(velocity * units.km / units.s))

    def apparent(stars):
        place = SkyCoord(CartesianRepresentation(stars.T * 1e6 * units.pc)).transform_to(frame).cartesian.xyz.value.T
        return place / np.linalg.norm(place, axis=1, keepdims=True)

    spots = scene(ATTITUDE, np.random.default_rng(0), noise=0, bend=apparent)[0]
    tracker = Tracker(CAMERA)
    tracker.set_date(datetime(2024, 2, 1, 21, 30), 0, velocity)
    corrected = [Solver(CAMERA, date=DATE, velocity_km_s=velocity).solve(spots), tracker.step(29 * 86400, spots)]
    assert all(abs(error_arcsec(ATTITUDE, answer.quaternion)).max() < 0.3 for answer in corrected)
    assert np.linalg.norm(error_arcsec(ATTITUDE, Solver(CAMERA).solve(spots).quaternion)) > 14
