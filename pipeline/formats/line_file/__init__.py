"""Line files: TOML that describes a line, read with every error reported at once."""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.pipeline.formats.line_file.reader import (
        parse_line as parse_line,
        read_line as read_line,
    )
    from faultcause.pipeline.formats.line_file.writer import (
        draft_line as draft_line,
        format_line as format_line,
    )
else:
    __getattr__ = lazy_face(__name__)
