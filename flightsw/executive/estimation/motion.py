"""The models of the motion that the bank of filters weighs, from a still craft to a violent one.

The rate walks at random in some, and the acceleration in the others. Their strengths rise by tens, which is near enough
for one of them always to be within 20% of the best filter. The kernel adds a last model, which takes the fix alone.

The quiet models come a second time with a livelier roll. A craft that steers by this camera wanders most about the
boresight, where the fixes are worst. Without these models the two sharp axes would choose a filter that lags in roll,
and that lag sets a control loop swinging.
"""

from collections.abc import Sequence

from flightsw.executive.settings import Settings
from flightsw.optics.rotation import ARCSEC
from flightsw_ext.attitude.motion_bank import MotionBank

_Model = tuple[float, float, float]  # the densities of the rate and the acceleration, and the factor on both in roll

_RATE_WALKS_ARCSEC_S = (3, 30, 300, 3000)  # in one second, after the setting's own: up to a degree a second
_ACCELERATION_WALKS_ARCSEC_S2 = (1, 10, 100, 1e3, 1e4, 1e5)  # in one second: up to a panel that rings at a few hertz
_QUIET_RATE_WALKS_ARCSEC_S = (1, 3)  # of the models with a livelier roll, after the setting's own
_LIVELIER_ROLL = 10**2  # on the variance: a usual field measures roll about ten times worse than the other axes
_SWITCHING = 0.01  # the chance of a new model in each frame: a phase of a slew lasts about a hundred frames


def configure_bank(bank: MotionBank, settings: Settings) -> None:
    floor = (settings.quiet_rate_walk_arcsec_s * ARCSEC) ** 2

    def by_rate(walks: Sequence[float], roll_factor: float) -> list[_Model]:
        return [(max((walk * ARCSEC) ** 2, floor), 0.0, roll_factor) for walk in (0, *walks)]

    def by_acceleration(walks: Sequence[float], roll_factor: float) -> list[_Model]:
        return [(floor, (walk * ARCSEC) ** 2, roll_factor) for walk in walks]

    models = by_rate(_RATE_WALKS_ARCSEC_S, 1) + by_acceleration(_ACCELERATION_WALKS_ARCSEC_S2, 1)
    models += by_rate(_QUIET_RATE_WALKS_ARCSEC_S, _LIVELIER_ROLL)
    models += by_acceleration(_ACCELERATION_WALKS_ARCSEC_S2[:1], _LIVELIER_ROLL)
    bank.configure(models, _SWITCHING)
