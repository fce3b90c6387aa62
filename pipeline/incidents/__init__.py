"""From the faults that each terminal saw to one incident: alignment, recloses and tests."""

from faultcause.pipeline.incidents.builder import build_incident as build_incident
from faultcause.pipeline.incidents.grouping import (
    are_simultaneous as are_simultaneous,
    group_records as group_records,
)
from faultcause.pipeline.incidents.settings import (
    WINDOWS as WINDOWS,
    IncidentWindows as IncidentWindows,
)
from faultcause.pipeline.incidents.splicing import splice_records as splice_records
from faultcause.pipeline.incidents.summary import (
    RecordSummary as RecordSummary,
    summarise_record as summarise_record,
)
