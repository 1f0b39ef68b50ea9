"""The models of the motion that the bank of filters weighs, from a still craft to a violent one.

The rate walks at random in some, and the acceleration in the others. Their strengths rise by tens, which is near enough
for one of them always to be within 20% of the best filter. The kernel adds a last model, which takes the fix alone.
"""

from flightsw.executive.settings import Settings
from flightsw.optics.rotation import ARCSEC
from flightsw_ext.attitude.motion_bank import MotionBank

_RATE_WALKS_ARCSEC_S = (3, 30, 300, 3000)  # in one second, after the setting's own: up to a degree a second
_ACCELERATION_WALKS_ARCSEC_S2 = (1, 10, 100, 1e3, 1e4, 1e5)  # in one second: up to a panel that rings at a few hertz
_SWITCHING = 0.01  # the chance of a new model in each frame: a phase of a slew lasts about a hundred frames


def configure_bank(bank: MotionBank, settings: Settings) -> None:
    rate_walks = (settings.quiet_rate_walk_arcsec_s, *_RATE_WALKS_ARCSEC_S)
    floor = (settings.quiet_rate_walk_arcsec_s * ARCSEC) ** 2
    models = [(max((walk * ARCSEC) ** 2, floor), 0.0) for walk in rate_walks]
    models += [(floor, (walk * ARCSEC) ** 2) for walk in _ACCELERATION_WALKS_ARCSEC_S2]
    bank.configure(models, _SWITCHING)
