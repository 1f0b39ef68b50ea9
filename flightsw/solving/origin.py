"""Spot lists that were measured from the wrong origin, such as the image's centre."""

import numpy as np

from flightsw.optics.camera import Camera
from flightsw.optics.rotation import Doubles
from flightsw_ext.match.verifier import Verifier


def lies_off_sensor(verifier: Verifier, usable: int, spots: Doubles, camera: Camera) -> bool:
    """Whether too much of the list just loaded is outside the sensor for the rest to be trusted.

    Measured from the centre, three quarters of a list are outside on average, and the remainder is a true star pattern
    in the wrong place. So a third is taken as a sign, and so is a single spot if the whole list fits that origin.
    """
    if not (outside := verifier.off_sensor):
        return False
    if outside >= 2 and 2 * outside > usable + verifier.surplus:
        return True
    return could_be_centred(spots, camera)


def could_be_centred(spots: Doubles, camera: Camera) -> bool:
    return bool((abs(np.asarray(spots, float)[:, :2]) <= (camera.width / 2 + 1, camera.height / 2 + 1)).all())


def off_sensor_message(camera: Camera) -> str:
    return (
        f"many of the spots lie outside the {camera.width} x {camera.height} sensor; give them in pixels from the "
        "origin at the centre of the top-left pixel, not from the image centre"
    )
