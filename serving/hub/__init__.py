"""The central service: events, incidents, labels and their review, training runs and the fleet.

Each module here is one subject's rules, as functions of a `Hub`. The pages and the API in `web`
both call those same functions.
"""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.serving.hub.accounts import (
        add_user as add_user,
        change_user as change_user,
        issue_token as issue_token,
    )
    from faultcause.serving.hub.background import read_channels as read_channels
    from faultcause.serving.hub.fleet import enrol as enrol
    from faultcause.serving.hub.hub import Hub as Hub, open_hub as open_hub
    from faultcause.serving.hub.runs import adopt as adopt
    from faultcause.serving.hub.web import serve_hub as serve_hub
else:
    __getattr__ = lazy_face(__name__)
