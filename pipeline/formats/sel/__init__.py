"""Files of SEL relays: compressed and text events, and the results and settings in them."""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.pipeline.formats.sel.cev import is_cev as is_cev, read_cev as read_cev
    from faultcause.pipeline.formats.sel.eve import (
        is_text_event as is_text_event,
        read_text_event as read_text_event,
    )
    from faultcause.pipeline.formats.sel.report import (
        identity as identity,
        relay_report as relay_report,
    )
else:
    __getattr__ = lazy_face(__name__)
