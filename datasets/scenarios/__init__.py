"""What is simulated: lines, protection, recorders, and how each cause makes a fault.

Every range here is an assumption, not a measurement. Lines, loads, protection and recorders are
drawn with no knowledge of the cause, so they cannot betray it.
"""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.datasets.scenarios.bays import draw_bays as draw_bays
    from faultcause.datasets.scenarios.causes import CAUSE_PARAMETERS as CAUSE_PARAMETERS
    from faultcause.datasets.scenarios.dc import dc_event as dc_event
    from faultcause.datasets.scenarios.disturbances import (
        DISTURBANCES as DISTURBANCES,
        KIND_CYCLE as KIND_CYCLE,
        disturbance_event as disturbance_event,
    )
    from faultcause.datasets.scenarios.faults import with_second_phase as with_second_phase
    from faultcause.datasets.scenarios.incidents import (
        IncidentSetup as IncidentSetup,
        simulate_incident as simulate_incident,
    )
    from faultcause.datasets.scenarios.lines import draw_site as draw_site
    from faultcause.datasets.scenarios.load_flow import draw_network as draw_network
    from faultcause.datasets.scenarios.power_system import (
        PowerSystem as PowerSystem,
        draw_line_file as draw_line_file,
        draw_pool_line as draw_pool_line,
        kinds_in_pool as kinds_in_pool,
        with_slow_follower as with_slow_follower,
    )
    from faultcause.datasets.scenarios.recorders import (
        draw_recorders as draw_recorders,
        wide_band as wide_band,
    )
    from faultcause.datasets.scenarios.rng import Rng as Rng
else:
    __getattr__ = lazy_face(__name__)
