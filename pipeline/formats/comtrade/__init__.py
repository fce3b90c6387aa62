"""COMTRADE (IEEE C37.111, IEC 60255-24), as the standard has it and as devices write it."""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.pipeline.formats.comtrade.reader import (
        is_cff as is_cff,
        is_cfg as is_cfg,
        read_cff as read_cff,
        read_cff_header as read_cff_header,
        read_cfg as read_cfg,
        read_cfg_header as read_cfg_header,
    )
    from faultcause.pipeline.formats.comtrade.writer import write_comtrade as write_comtrade
else:
    __getattr__ = lazy_face(__name__)
