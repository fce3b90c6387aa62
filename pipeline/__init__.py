"""Records to physics: formats, line files, incidents, locators, matrix and features."""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.pipeline.analysis import analyse as analyse
    from faultcause.pipeline.core import (
        AnalogChannel as AnalogChannel,
        Analysis as Analysis,
        InputError as InputError,
        Line as Line,
        Record as Record,
        StatusChannel as StatusChannel,
    )
    from faultcause.pipeline.features import matrix_table as matrix_table
    from faultcause.pipeline.formats import (
        format_line as format_line,
        read_line as read_line,
        read_record as read_record,
        write_comtrade as write_comtrade,
    )
    from faultcause.pipeline.location import KnownFault as KnownFault, calibrate as calibrate
else:
    __getattr__ = lazy_face(__name__)

# The names that docs/python-api.md promises to users.
__all__ = [
    "AnalogChannel",
    "Analysis",
    "InputError",
    "KnownFault",
    "Line",
    "Record",
    "StatusChannel",
    "analyse",
    "calibrate",
    "format_line",
    "matrix_table",
    "read_line",
    "read_record",
    "write_comtrade",
]
