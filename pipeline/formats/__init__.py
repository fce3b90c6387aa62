"""Reading fault records in every supported format, and writing COMTRADE."""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.pipeline.formats.comtrade import write_comtrade as write_comtrade
    from faultcause.pipeline.formats.files import read_bytes as read_bytes
    from faultcause.pipeline.formats.line_file import (
        draft_line as draft_line,
        format_line as format_line,
        parse_line as parse_line,
        read_line as read_line,
    )
    from faultcause.pipeline.formats.notation import Stamp as Stamp, parse_stamp as parse_stamp
    from faultcause.pipeline.formats.records import (
        RECORD_SUFFIXES as RECORD_SUFFIXES,
        find_records as find_records,
        read_header as read_header,
        read_record as read_record,
        record_content as record_content,
        record_files as record_files,
    )
    from faultcause.pipeline.formats.settings import MAX_TEXT_BYTES as MAX_TEXT_BYTES
    from faultcause.pipeline.formats.tables import (
        Row as Row,
        Table as Table,
        read_table as read_table,
    )
    from faultcause.pipeline.formats.text import (
        decode as decode,
        quote as quote,
        wide_encoding as wide_encoding,
    )
    from faultcause.pipeline.formats.utility import (
        HISTORY_COLUMNS as HISTORY_COLUMNS,
        FileContent as FileContent,
        FileInput as FileInput,
        LineFinder as LineFinder,
        Outage as Outage,
        OutageLog as OutageLog,
        Problem as Problem,
        Register as Register,
        RegisteredLine as RegisteredLine,
        WrittenLines as WrittenLines,
        find_end as find_end,
        find_span as find_span,
        find_tower as find_tower,
        read_history as read_history,
        read_outage_log as read_outage_log,
        read_register as read_register,
        read_sheet as read_sheet,
        safe_stems as safe_stems,
        words_of as words_of,
        write_lines as write_lines,
    )
    from faultcause.pipeline.formats.waveform_table import (
        is_waveform_table as is_waveform_table,
        read_waveform_table as read_waveform_table,
    )
else:
    __getattr__ = lazy_face(__name__)
