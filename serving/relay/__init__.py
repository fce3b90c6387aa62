"""The on-device agent: it scores the records that arrive in a folder, and passes the events on.

All that must survive a crash is in one SQLite file, and each step is one transaction: an event
is stored with its history and its outbox entries, and a parameter set with its activation.
"""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.serving.relay.agent import run_agent as run_agent
    from faultcause.serving.relay.database import (
        FILE_NAME as FILE_NAME,
        Database as Database,
        open_existing as open_existing,
    )
    from faultcause.serving.relay.sets import Sets as Sets
    from faultcause.serving.relay.settings import (
        PATIENCE_S as PATIENCE_S,
        SETTLE_S as SETTLE_S,
        Settings as Settings,
    )
    from faultcause.serving.relay.status import stored_status as stored_status
else:
    __getattr__ = lazy_face(__name__)
