"""Where a conductor is cut, from a test energisation."""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.pipeline.open_conductor.propagation import current_along as current_along
    from faultcause.pipeline.open_conductor.rivals import is_at_fault as is_at_fault
    from faultcause.pipeline.open_conductor.search import (
        allowing_for_check as allowing_for_check,
        find_cut as find_cut,
    )
else:
    __getattr__ = lazy_face(__name__)
