"""The on-device agent: it scores the records that arrive in a folder, and passes the events on.

All that must survive a crash is in one SQLite file, and each step is one transaction: an event
is stored with its record's summary and its outbox entries, and a parameter set with its activation.
"""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.serving.relay.agent import run_agent as run_agent
    from faultcause.serving.relay.database import (
        FILE_NAME as FILE_NAME,
        RelayDatabase as RelayDatabase,
        open_existing as open_existing,
    )
    from faultcause.serving.relay.folder import Arrival as Arrival, list_arrivals as list_arrivals
    from faultcause.serving.relay.sets import InstalledSets as InstalledSets
    from faultcause.serving.relay.settings import SETTINGS as SETTINGS, AgentOptions as AgentOptions
    from faultcause.serving.relay.status import stored_status as stored_status
else:
    __getattr__ = lazy_face(__name__)
