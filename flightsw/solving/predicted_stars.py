"""Where on the sensor the catalogue's stars fall, for an attitude and a rate."""

from firmware_tables.image import Tables
from flightsw.optics.camera import Camera, lens_of
from flightsw_ext.match import predictor


class StarPredictor(predictor.StarPredictor):
    def __init__(self, tables: Tables, camera: Camera) -> None:
        super().__init__(tables, lens_of(camera), camera.line_time_s)
