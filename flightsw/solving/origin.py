"""Spot lists that were measured from the wrong origin, such as the image's centre."""

from flightsw.optics.camera import Camera
from flightsw_ext.match.verifier import Verifier


def lies_off_sensor(verifier: Verifier, usable: int) -> bool:
    """Whether too much of the loaded list is outside the sensor for the rest to be trusted.

    Measured from the centre, three quarters of a list are outside on average. The remainder is a true star pattern in
    the wrong place, so even a third is taken as a sign.
    """
    outside = verifier.off_sensor
    return outside >= 2 and 2 * outside > usable + verifier.surplus


def off_sensor_message(camera: Camera) -> str:
    return (
        f"many of the spots lie outside the {camera.width} x {camera.height} sensor; give them in pixels from the "
        "origin at the centre of the top-left pixel, not from the image centre"
    )
