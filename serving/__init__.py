"""The scorer, and the reports and services built on it."""

from typing import TYPE_CHECKING

from faultcause.pipeline._exports import on_first_use

if TYPE_CHECKING:
    from faultcause.serving._push import RelayTarget as RelayTarget
    from faultcause.serving._push import push as push
    from faultcause.serving._report import render_report as render_report
    from faultcause.serving._scan import scan as scan
    from faultcause.serving._scorer import score as score
    from faultcause.serving._verdict import Verdict as Verdict
else:
    __all__, __getattr__ = on_first_use(
        __name__,
        {
            "_push": ["RelayTarget", "push"],
            "_report": ["render_report"],
            "_scan": ["scan"],
            "_scorer": ["score"],
            "_verdict": ["Verdict"],
        },
    )
