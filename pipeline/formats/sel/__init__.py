"""Files of SEL relays: compressed events, and the results and settings that they carry."""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.pipeline.formats.sel.cev import read_cev as read_cev
    from faultcause.pipeline.formats.sel.report import relay_report as relay_report
else:
    __getattr__ = lazy_face(__name__)
