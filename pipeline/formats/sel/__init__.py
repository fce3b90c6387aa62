"""Files of SEL relays: compressed events, and the results and settings that they carry."""

from faultcause.pipeline.formats.sel.cev import read_cev as read_cev
from faultcause.pipeline.formats.sel.report import relay_report as relay_report
