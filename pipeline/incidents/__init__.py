"""From the faults that each terminal saw to one incident: alignment, recloses and tests."""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.pipeline.incidents.builder import build_incident as build_incident
    from faultcause.pipeline.incidents.grouping import group_records as group_records
    from faultcause.pipeline.incidents.settings import (
        WINDOWS as WINDOWS,
        IncidentWindows as IncidentWindows,
    )
    from faultcause.pipeline.incidents.splicing import (
        are_simultaneous as are_simultaneous,
        splice_records as splice_records,
    )
    from faultcause.pipeline.incidents.summary import (
        RecordSummary as RecordSummary,
        summarise_record as summarise_record,
    )
else:
    __getattr__ = lazy_face(__name__)
