"""Puts the hub's routes, limits and files together as one application."""

import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from pathlib import Path

from fastapi import FastAPI
from fastapi.concurrency import run_in_threadpool
from fastapi.staticfiles import StaticFiles
from sqlalchemy import select

from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.trainer import Trainer
from faultcause.serving.hub.web import (
    api_events,
    api_settings,
    api_training,
    pages_events,
    pages_settings,
    pages_training,
    sign_in,
)
from faultcause.serving.hub.web.failures import handle_failures
from faultcause.serving.hub.web.inputs import MAX_REQUEST_BYTES, MAX_UPLOAD_BYTES
from faultcause.serving.report import STATIC
from faultcause.serving.web import BodyLimit, SecurityHeaders

_UPLOAD_PATH = re.compile(r"/upload|/api/uploads|/api/events/[^/]+/files/[^/]+")
_OWN_ASSETS_ONLY = "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
_API = (api_events, api_training, api_settings)
_PAGES = (sign_in, pages_events, pages_training, pages_settings)


def create_app(hub: Hub, setup_code: str | None = None) -> FastAPI:
    """`setup_code` lets its bearer create the first administrator, while there is none."""
    trainer = Trainer(hub)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        hub.folder.clear_scratch()
        trainer.recover()
        yield
        await run_in_threadpool(trainer.close)
        hub.database.close()

    # FastAPI's own documentation pages load their scripts from the internet.
    app = FastAPI(
        title="faultcause hub",
        version=version("faultcause"),
        description='Send a token as `Authorization: Bearer`. An error is `{"detail": sentence}`.',
        openapi_tags=[{"name": tag} for module in _API for tag in module.router.tags],
        docs_url=None,
        redoc_url=None,
        lifespan=lifespan,
    )
    app.state.hub, app.state.trainer, app.state.setup_code = hub, trainer, setup_code
    app.state.password_check = sign_in.PasswordCheck()

    for module in (*_API, *_PAGES):
        app.include_router(module.router)

    @app.get("/healthz", tags=api_settings.router.tags)
    def check_health() -> dict[str, str]:
        """200 while the hub can reach its database. It needs no token."""
        with hub.database.read() as session:
            session.execute(select(1))
        return {"status": "ok"}

    app.mount("/static/report", StaticFiles(directory=STATIC))
    app.mount("/static", StaticFiles(directory=Path(__file__).parents[1] / "static"))
    handle_failures(app)
    app.add_middleware(BodyLimit, max_bytes=_max_bytes)
    app.add_middleware(SecurityHeaders, content_security_policy=_OWN_ASSETS_ONLY)
    return app


def _max_bytes(path: str) -> int:
    return MAX_UPLOAD_BYTES if _UPLOAD_PATH.fullmatch(path) else MAX_REQUEST_BYTES
