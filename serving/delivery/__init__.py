"""The channels by which events leave a relay or the hub."""

from faultcause.serving.delivery.channel import (
    LINE_FILE as LINE_FILE,
    WITHDRAWN as WITHDRAWN,
    Origin as Origin,
    RefusedError as RefusedError,
    RelayEvent as RelayEvent,
    UnavailableError as UnavailableError,
    utc_time as utc_time,
)
from faultcause.serving.delivery.http import HUB_TOKEN_VARIABLE as HUB_TOKEN_VARIABLE
from faultcause.serving.delivery.routes import Route as Route, read_routes as read_routes
from faultcause.serving.delivery.worker import DeliveryWorker as DeliveryWorker
