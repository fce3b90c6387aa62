"""The scorer, and the reports and services built on it."""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.serving.archive import scan as scan
    from faultcause.serving.client import (
        check_url as check_url,
        tls_context as tls_context,
        token_from_environment as token_from_environment,
    )
    from faultcause.serving.deployment import (
        PushResult as PushResult,
        RelayTarget as RelayTarget,
        push as push,
        relay_status as relay_status,
    )
    from faultcause.serving.report import render_report as render_report
    from faultcause.serving.scorer import score as score
    from faultcause.serving.summary import (
        headline as headline,
        measurement_table as measurement_table,
        other_warnings as other_warnings,
        sequence_table as sequence_table,
        summary_rows as summary_rows,
        theft_reasons as theft_reasons,
    )
    from faultcause.serving.verdict import Verdict as Verdict
    from faultcause.serving.web import Listener as Listener
else:
    __getattr__ = lazy_face(__name__)

# The names that docs/python-api.md promises to users.
__all__ = ["RelayTarget", "Verdict", "push", "render_report", "scan", "score"]
