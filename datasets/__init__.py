"""Where examples come from: the transient simulator and labelled records."""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.datasets.augmentations import simulated_examples as simulated_examples
    from faultcause.datasets.events import (
        possible_causes as possible_causes,
        simulate_event as simulate_event,
        simulate_events as simulate_events,
    )
    from faultcause.datasets.known_faults import read_known_faults as read_known_faults
    from faultcause.datasets.labelled import (
        labelled_examples as labelled_examples,
        usable_examples as usable_examples,
    )
    from faultcause.datasets.samples import (
        NO_TIME as NO_TIME,
        WHOLE as WHOLE,
        Examples as Examples,
        Texts as Texts,
        joined as joined,
        read_examples as read_examples,
        write_examples as write_examples,
    )
    from faultcause.datasets.settings import SimulationSettings as SimulationSettings
    from faultcause.datasets.splits import (
        Split as Split,
        grouped_folds as grouped_folds,
        held_out_events as held_out_events,
        split_lines as split_lines,
    )
    from faultcause.datasets.store import read_events as read_events
    from faultcause.datasets.workers import WorkerPool as WorkerPool, ordered_map as ordered_map
else:
    __getattr__ = lazy_face(__name__)

# The names that docs/python-api.md promises to users.
__all__ = ["SimulationSettings", "read_events", "simulate_event"]
