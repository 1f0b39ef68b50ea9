from flightsw.imaging.stars import find_stars
from flightsw.optics.camera import Camera
from flightsw.solving.solver import Solver
