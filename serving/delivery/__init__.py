"""The channels by which events leave a relay."""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.serving.delivery.channel import (
        Origin as Origin,
        RefusedError as RefusedError,
        UnavailableError as UnavailableError,
    )
    from faultcause.serving.delivery.event import (
        LINE_FILE as LINE_FILE,
        Event as Event,
        utc_time as utc_time,
    )
    from faultcause.serving.delivery.hub import TOKEN_VARIABLE as TOKEN_VARIABLE
    from faultcause.serving.delivery.routes import Route as Route, read_routes as read_routes
else:
    __getattr__ = lazy_face(__name__)
