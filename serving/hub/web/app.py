"""Puts the hub's routes, limits and files together as one application, and serves it."""

import re
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import ExitStack, asynccontextmanager
from importlib.metadata import version
from pathlib import Path

from fastapi import FastAPI
from fastapi.concurrency import run_in_threadpool
from fastapi.staticfiles import StaticFiles
from sqlalchemy import select

from faultcause.serving.delivery import Route
from faultcause.serving.hub import accounts
from faultcause.serving.hub.accounts import new_token
from faultcause.serving.hub.background import Background
from faultcause.serving.hub.hub import Hub
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.trainer import Trainer
from faultcause.serving.hub.web import (
    api,
    api_imports,
    api_incidents,
    api_models,
    pages_admin,
    pages_dashboard,
    pages_events,
    pages_imports,
    pages_incidents,
    pages_lines,
    pages_lists,
    pages_models,
    pages_review,
    sign_in,
)
from faultcause.serving.hub.web.refused_forms import Refusals
from faultcause.serving.hub.web.responses import handle_failures
from faultcause.serving.report import STATIC
from faultcause.serving.web import BodyLimit, Listener, SecurityHeaders, serve

_UPLOAD_PATH = re.compile(
    r"/upload|/api/uploads|/api/events/[^/]+/files/[^/]+|/lines/draft"
    r"|(/api)?/imports/(register|archive|log)"
)
_OWN_ASSETS_ONLY = "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
_API = (
    api_incidents.router,
    api.events_router,
    api_imports.router,
    api_models.router,
    api.fleet_router,
    api.admin_router,
)
_PAGES = (
    sign_in.router,
    pages_dashboard.router,
    pages_lists.router,
    pages_incidents.router,
    pages_events.router,
    pages_lines.router,
    pages_imports.router,
    pages_review.router,
    pages_models.router,
    pages_admin.router,
)


def create_app(hub: Hub, setup_code: str | None = None, routes: Sequence[Route] = ()) -> FastAPI:
    """`setup_code` lets its bearer create the first administrator, while there is none."""
    trainer, background = Trainer(hub), Background(hub, routes)
    work = ExitStack()
    work.enter_context(background.channels_open())  # here, where its error is one message

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        hub.folder.clear_scratch()
        trainer.recover()
        work.enter_context(background.running())
        yield
        await run_in_threadpool(work.close)
        await run_in_threadpool(trainer.close)
        hub.database.close()

    # FastAPI's own documentation pages load their scripts from the internet.
    app = FastAPI(
        title="faultcause hub",
        version=version("faultcause"),
        description='Send a token as `Authorization: Bearer`. An error is `{"detail": sentence}`.',
        openapi_tags=[{"name": tag} for router in _API for tag in router.tags],
        docs_url=None,
        redoc_url=None,
        lifespan=lifespan,
    )
    app.state.hub, app.state.trainer, app.state.setup_code = hub, trainer, setup_code
    app.state.background = background
    app.state.password_check = sign_in.PasswordCheck()
    app.state.refusals = Refusals()

    for router in (*_API, *_PAGES):
        app.include_router(router)

    @app.get("/healthz", tags=api.admin_router.tags)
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
    return SETTINGS.max_upload_bytes if _UPLOAD_PATH.fullmatch(path) else SETTINGS.max_request_bytes


def serve_hub(
    hub: Hub, listener: Listener, say: Callable[[str], None], routes: Sequence[Route] = ()
) -> None:
    """Serve until stopped. `say` is given the URL, and a set-up link if there is no administrator.

    Raises:
        InputError: The listener's address or certificate cannot be used, or a channel cannot start.
    """
    setup_code = None if accounts.has_administrator(hub) else new_token()

    def announce(url: str) -> None:
        say(f"The hub is at {url}")
        if setup_code:
            say(f"Create its first administrator at {url}/setup?code={setup_code}")

    serve(create_app(hub, setup_code, routes), listener, announce)
