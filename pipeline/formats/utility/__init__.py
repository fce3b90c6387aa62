"""The files that a utility already keeps: its register of lines, its towers and its outage log."""

from faultcause.pipeline.formats.utility.line_folder import (
    RegisteredLine as RegisteredLine,
    WrittenLines as WrittenLines,
    safe_stems as safe_stems,
    write_lines as write_lines,
)
from faultcause.pipeline.formats.utility.names import (
    LineFinder as LineFinder,
    find_end as find_end,
    find_span as find_span,
    find_tower as find_tower,
    words_of as words_of,
)
from faultcause.pipeline.formats.utility.outage_log import (
    HISTORY_COLUMNS as HISTORY_COLUMNS,
    Outage as Outage,
    OutageLog as OutageLog,
    read_history as read_history,
    read_outage_log as read_outage_log,
)
from faultcause.pipeline.formats.utility.register import (
    Register as Register,
    read_register as read_register,
)
from faultcause.pipeline.formats.utility.sheet import (
    FileContent as FileContent,
    FileInput as FileInput,
    Problem as Problem,
    read_sheet as read_sheet,
)
