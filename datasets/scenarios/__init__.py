"""What is simulated: lines, protection, recorders, and how each cause makes a fault.

Every range here is an assumption, not a measurement. Lines, loads, protection and recorders are
drawn with no knowledge of the cause, so they cannot betray it.
"""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.datasets.scenarios.causes import SCENARIOS as SCENARIOS
    from faultcause.datasets.scenarios.dc import dc_event as dc_event
    from faultcause.datasets.scenarios.dice import Dice as Dice
    from faultcause.datasets.scenarios.grid import draw_network as draw_network
    from faultcause.datasets.scenarios.incidents import Stage as Stage, perform as perform
    from faultcause.datasets.scenarios.lines import draw_site as draw_site
    from faultcause.datasets.scenarios.plants import Plant as Plant
    from faultcause.datasets.scenarios.pool import (
        draw_member as draw_member,
        kinds_in_pool as kinds_in_pool,
    )
    from faultcause.datasets.scenarios.recorders import (
        draw_recorders as draw_recorders,
        wide_band as wide_band,
    )
    from faultcause.datasets.scenarios.shots import escalating as escalating
else:
    __getattr__ = lazy_face(__name__)
