"""The hub over HTTP: pages for people, and an API that does the same."""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.serving.hub.web.app import create_app as create_app
else:
    __getattr__ = lazy_face(__name__)
