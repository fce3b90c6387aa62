"""Line files: TOML that describes a line, read with every error reported at once."""

from faultcause.pipeline._line_file.reader import parse_line, read_line
from faultcause.pipeline._line_file.writer import format_line

__all__ = ["format_line", "parse_line", "read_line"]
