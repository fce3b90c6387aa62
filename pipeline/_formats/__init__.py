"""Reading fault records in every supported format, and writing COMTRADE."""

from faultcause.pipeline._formats.comtrade.writer import write_comtrade
from faultcause.pipeline._formats.records import (
    RECORD_SUFFIXES,
    find_records,
    read_header,
    read_record,
    record_files,
)

__all__ = [
    "RECORD_SUFFIXES",
    "find_records",
    "read_header",
    "read_record",
    "record_files",
    "write_comtrade",
]
