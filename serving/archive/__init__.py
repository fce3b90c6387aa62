"""Scoring a whole archive: one row for each incident."""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.serving.archive.matching import (
        LineMatcher as LineMatcher,
        read_entry as read_entry,
        reason as reason,
        split_into_runs as split_into_runs,
    )
    from faultcause.serving.archive.output import ScanSummary as ScanSummary
    from faultcause.serving.archive.run import scan as scan
    from faultcause.serving.archive.settings import SETTINGS as SETTINGS
else:
    __getattr__ = lazy_face(__name__)
