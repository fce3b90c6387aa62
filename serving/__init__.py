"""The scorer, and the reports and services built on it."""

from typing import TYPE_CHECKING

from faultcause.pipeline._exports import on_first_use

__all__ = ["Verdict", "render_report", "scan", "score"]

if TYPE_CHECKING:
    from faultcause.serving._report import render_report
    from faultcause.serving._scan import scan
    from faultcause.serving._scorer import score
    from faultcause.serving._verdict import Verdict
else:
    __getattr__ = on_first_use(
        __name__,
        {"Verdict": "_verdict", "render_report": "_report", "scan": "_scan", "score": "_scorer"},
    )
