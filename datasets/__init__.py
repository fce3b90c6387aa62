"""Where examples come from: the transient simulator and labelled records."""

from typing import TYPE_CHECKING

from faultcause.pipeline._exports import on_first_use

if TYPE_CHECKING:
    from faultcause.datasets._events import simulate_event as simulate_event
    from faultcause.datasets._settings import SimulationSettings as SimulationSettings
    from faultcause.datasets._store import read_events as read_events
else:
    __all__, __getattr__ = on_first_use(
        __name__,
        {
            "_events": ["simulate_event"],
            "_settings": ["SimulationSettings"],
            "_store": ["read_events"],
        },
    )
