import asyncio
import socket

import httpx
import pytest
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.responses import Response
from starlette.routing import Route

from faultcause.pipeline.core.errors import InputError
from faultcause.serving.web import AttemptLimit, BodyLimit, Listener, SecurityHeaders, serve


async def echo(request):
    return Response(await request.body(), headers={"Cache-Control": "max-age=60"})


ECHO = Starlette(routes=[Route("/{name}", echo, methods=["POST"])])


def post(app, path, content):
    async def request():
        async with httpx.AsyncClient(transport=httpx.ASGITransport(app)) as client:
            return await client.post(f"http://127.0.0.1{path}", content=content)

    return asyncio.run(request())


async def undeclared(size):
    for _ in range(size):
        yield b"x"


@pytest.mark.parametrize("body", [bytes, undeclared])
@pytest.mark.parametrize(
    ("path", "size", "status"), [("/a", 10, 200), ("/a", 11, 413), ("/upload", 11, 200)]
)
def test_a_body_is_limited_whether_or_not_it_declares_its_size(body, path, size, status):
    app = BodyLimit(ECHO, lambda path: 100 if path == "/upload" else 10)
    assert post(app, path, body(size)).status_code == status


def test_headers_are_added_but_not_replaced():
    headers = post(SecurityHeaders(ECHO, "default-src 'self'"), "/a", b"").headers
    assert headers["Content-Security-Policy"] == "default-src 'self'"
    assert headers["X-Content-Type-Options"] == "nosniff"
    assert headers["Cache-Control"] == "max-age=60"


def test_failed_attempts_hold_up_that_client_alone_and_for_a_while():
    now_s = 0
    limit = AttemptLimit(failures=3, period_s=60, clock=lambda: now_s)
    for _ in range(3):
        limit.check("guesser")
        limit.fail("guesser")
        now_s += 10
    with pytest.raises(HTTPException) as raised:
        limit.check("guesser")
    assert (raised.value.status_code, raised.value.headers) == (429, {"Retry-After": "30"})
    assert limit.wait_s("other") == 0
    now_s = 60
    assert limit.wait_s("guesser") == 0


def test_a_port_in_use_is_one_message():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        listener = Listener(taken.getsockname()[1])
        with pytest.raises(InputError, match="cannot listen there"):
            serve(ECHO, listener)


def test_a_malformed_host_is_one_message():
    with pytest.raises(InputError, match="cannot listen there"):
        serve(ECHO, Listener(0, "a..é"))


def test_a_bad_certificate_is_one_message(tmp_path):
    (tmp_path / "tls.crt").write_text("not PEM")
    with pytest.raises(InputError, match=r"tls\.crt: cannot be used for TLS"):
        serve(ECHO, Listener(0, cert_file=tmp_path / "tls.crt"))
