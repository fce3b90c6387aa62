"""Labels for an archive's incidents, from the utility's outage log."""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.serving.labelling.causes import (
        NOT_CAUSES as NOT_CAUSES,
        CauseWords as CauseWords,
        phrase_key as phrase_key,
        read_cause_words as read_cause_words,
    )
    from faultcause.serving.labelling.clocks import (
        format_offset as format_offset,
        parse_offset as parse_offset,
    )
    from faultcause.serving.labelling.matching import (
        OUTSIDE as OUTSIDE,
        PLANNED as PLANNED,
        LabelledFault as LabelledFault,
        LogMatch as LogMatch,
        RecordedIncident as RecordedIncident,
        match_log as match_log,
    )
    from faultcause.serving.labelling.run import (
        Labelling as Labelling,
        label_archive as label_archive,
    )
else:
    __getattr__ = lazy_face(__name__)
