"""Records to physics: formats, line files, incidents, locators, matrix and features."""

from typing import TYPE_CHECKING

from faultcause.pipeline._exports import on_first_use

if TYPE_CHECKING:
    from faultcause.pipeline._analysis import analyse as analyse
    from faultcause.pipeline._errors import InputError as InputError
    from faultcause.pipeline._findings import Analysis as Analysis
    from faultcause.pipeline._formats import read_record as read_record
    from faultcause.pipeline._formats import write_comtrade as write_comtrade
    from faultcause.pipeline._line import Line as Line
    from faultcause.pipeline._line_file import format_line as format_line
    from faultcause.pipeline._line_file import read_line as read_line
    from faultcause.pipeline._location.calibration import KnownFault as KnownFault
    from faultcause.pipeline._location.calibration import calibrate as calibrate
    from faultcause.pipeline._matrix import matrix_table as matrix_table
    from faultcause.pipeline._record import AnalogChannel as AnalogChannel
    from faultcause.pipeline._record import Record as Record
    from faultcause.pipeline._record import StatusChannel as StatusChannel
else:
    __all__, __getattr__ = on_first_use(
        __name__,
        {
            "_analysis": ["analyse"],
            "_errors": ["InputError"],
            "_findings": ["Analysis"],
            "_formats": ["read_record", "write_comtrade"],
            "_line": ["Line"],
            "_line_file": ["format_line", "read_line"],
            "_location.calibration": ["KnownFault", "calibrate"],
            "_matrix": ["matrix_table"],
            "_record": ["AnalogChannel", "Record", "StatusChannel"],
        },
    )
