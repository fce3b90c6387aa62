"""The theft alarm: its criteria, their sum, and the history of a line."""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.models.theft.alarm import (
        Theft as Theft,
        TheftFacts as TheftFacts,
        assess_theft as assess_theft,
        weigh_theft as weigh_theft,
    )
    from faultcause.models.theft.history import History as History
    from faultcause.models.theft.settings import TheftSettings as TheftSettings
else:
    __getattr__ = lazy_face(__name__)
