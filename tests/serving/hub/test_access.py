import re
from dataclasses import replace
from datetime import timedelta

import pytest

from faultcause.serving.hub import accounts
from faultcause.serving.hub.settings import SETTINGS
from faultcause.serving.hub.web import app as assembly
from support.hub import PASSWORD

OPEN = {"/login", "/setup"}
FOR_RELAYS = {("POST", "/api/events"), ("PUT", "/api/events/1/files/1"), ("POST", "/api/heartbeat")}


def routes(routers):
    return [
        (method, re.sub(r"{.*?}", "1", route.path), route.description)
        for router in routers
        for route in router.routes
        for method in route.methods
        if route.path not in OPEN
    ]


API, PAGES = routes(assembly._API), routes(assembly._PAGES)


def test_nothing_but_health_and_the_description_is_open_to_a_visitor(visitor):
    assert visitor.get("/healthz").json() == {"status": "ok"}
    assert "/api/events" in visitor.get("/openapi.json").json()["paths"]
    for method, path, _ in API:
        assert visitor.request(method, path).status_code == 401, path
    for method, path, _ in PAGES:
        response = visitor.request(method, path, follow_redirects=False)
        assert response.headers["location"].startswith("/login"), path
    assert visitor.get("/api/events", headers={"Authorization": "Bearer guess"}).status_code == 401


def test_each_role_can_call_just_what_the_description_says(engineer, administrator, relay):
    for method, path, description in API:
        for_relays = (method, path) in FOR_RELAYS
        restricted = description.startswith("For administrators") or path.endswith("/token")
        allowed = {
            relay: for_relays,
            engineer: not for_relays and not restricted,
            administrator: not for_relays,
        }
        for client, expected in allowed.items():
            assert (client.request(method, path).status_code != 403) == expected, (method, path)


def test_an_engineer_can_post_only_an_engineers_forms(engineer, relay):
    posts = [path for method, path, _ in PAGES if method == "POST"]
    posts.sort(key=lambda path: path == "/account")  # it replaces the engineer's token
    assert {path for path in posts if engineer.post(path).status_code != 403} == {
        *("/upload", "/events/1/label", "/events/1/rescore", "/alarms/1/acknowledge"),
        *(f"/incidents/1/{action}" for action in ("label", "rescore", "join", "split")),
        "/incidents/1/finding/withdraw",
        *("/fleet/check", "/account", "/account/password", "/logout"),
    }
    assert {relay.request(method, path).status_code for method, path, _ in PAGES} == {403}


def test_no_change_is_made_with_the_cookie_alone(administrator, new_browser):
    browser, other = new_browser(), new_browser()
    browser.sign_in("admin")
    for method, path, _ in (route for route in API + PAGES if route[0] != "GET"):
        for fields in ({}, {"csrf": other.token()}):
            assert browser.client.request(method, path, data=fields).status_code == 403, path
    foreign = {"Sec-Fetch-Site": "same-site"}
    response = browser.client.post("/logout", data={"csrf": browser.token()}, headers=foreign)
    assert response.status_code == 403
    assert browser.signed_in


def test_signing_in_needs_the_forms_token_too(administrator, visitor):
    assert visitor.post("/login", data={"name": "admin", "password": PASSWORD}).status_code == 403


def test_the_first_administrator_needs_the_printed_code_and_it_works_once(new_browser, hub):
    browser = new_browser()
    fields = {"name": "First", "password": PASSWORD, "again": PASSWORD}
    assert "no administrator yet" in browser.client.get("/login").text
    assert browser.client.get("/setup").status_code == 403
    assert browser.post("/setup", code="guess", **fields).status_code == 403
    assert "at least 12" in browser.post("/setup", code="the-code", name="a").text
    browser.post("/setup", code="the-code", **fields)
    assert browser.signed_in
    again = new_browser().post("/setup", code="the-code", **{**fields, "name": "second"})
    assert again.status_code == 403
    assert [(u.name, u.role) for u in accounts.list_users(hub)] == [("first", "administrator")]


def test_a_session_is_new_at_sign_in_and_void_after_sign_out(each_database, engineer, new_browser):
    browser = new_browser()
    browser.token()
    before = browser.client.cookies["faultcause_session"]
    assert browser.sign_in("engineer", "not the password").status_code == 401
    assert browser.sign_in(" Engineer ", then="/alarms").url.path == "/alarms"
    cookie = browser.client.cookies["faultcause_session"]
    assert cookie != before
    browser.post("/logout")
    assert not new_browser(cookies={"faultcause_session": cookie}).signed_in


def test_a_session_expires(each_database, engineer, new_browser, monkeypatch):
    monkeypatch.setattr(
        accounts, "SETTINGS", replace(accounts.SETTINGS, session_life=timedelta(seconds=-1))
    )
    browser = new_browser()
    browser.sign_in("engineer")
    assert not browser.signed_in


def test_the_cookie_is_hidden_from_scripts_and_under_tls_from_plain_http(engineer, new_browser):
    signed_in = new_browser(base_url="https://testserver").sign_in("engineer").history[0]
    assert re.search("HttpOnly.*SameSite=lax.*Secure", signed_in.headers["set-cookie"])


@pytest.mark.parametrize("then", ["//other.invalid", "https://other.invalid", "/\\other", "/\t/x"])
def test_signing_in_leads_only_to_the_hubs_own_pages(engineer, new_browser, then):
    browser = new_browser(follow_redirects=False)
    assert browser.sign_in("engineer", then=then).headers["location"] == "/"


def test_guessing_is_limited_by_address_and_by_name(engineer, administrator, new_browser):
    def guess(address):
        browser = new_browser(client=(address, 1))
        for _ in range(SETTINGS.guesses_by_address):
            assert browser.sign_in("engineer", "a guess").status_code == 401
        return browser

    refused = guess("first").sign_in("engineer")
    assert refused.status_code == 429
    assert int(refused.headers["retry-after"]) > 0
    assert new_browser(client=("own", 1)).sign_in("engineer").status_code == 200
    guess("second"), guess("third")
    assert new_browser(client=("fourth", 1)).sign_in("engineer").status_code == 429
    assert new_browser(client=("fourth", 1)).sign_in("admin").status_code == 200


def test_no_credential_is_stored_as_it_is_sent(hub, administrator, new_browser):
    browser = new_browser()
    browser.sign_in("admin")
    enrolment = administrator.post("/api/relays", json={"name": "north"}).json()
    secrets = [
        *(PASSWORD, browser.client.cookies["faultcause_session"]),
        *(enrolment["hub_token"], enrolment["push_token"]),
        administrator.headers["authorization"].split()[1],
    ]
    stored = b"".join(path.read_bytes() for path in hub.folder.path.rglob("*") if path.is_file())
    assert b"north" in stored
    assert not [secret for secret in secrets if secret.encode() in stored]


def test_a_password_hash_is_salted_and_ignores_how_accents_are_composed():
    stored = accounts.hash_password("contrase\u00f1a larga")
    assert stored != accounts.hash_password("contrase\u00f1a larga")
    assert accounts.password_matches("contrasen\u0303a larga", stored)
    assert not accounts.password_matches("contrasena larga", stored)


@pytest.mark.parametrize("change", [{"active": False}, {"password": "another long password"}])
def test_disabling_or_a_new_password_ends_all_access(administrator, engineer, new_browser, change):
    browser = new_browser()
    browser.sign_in("engineer")
    assert administrator.patch("/api/users/engineer", json=change).status_code == 200
    assert not browser.signed_in
    assert engineer.get("/api/events").status_code == 401
    assert new_browser().sign_in("engineer").status_code == 401


def test_changing_ones_password_needs_the_present_one(engineer, new_browser):
    browser, new = new_browser(), {"password": "a brand new one", "again": "a brand new one"}
    browser.sign_in("engineer")
    assert "is not right" in browser.post("/account/password", "/account", present="x", **new).text
    browser.post("/account/password", present=PASSWORD, **new)
    assert browser.signed_in
    assert new_browser().sign_in("engineer", new["password"]).status_code == 200


def test_a_new_token_replaces_the_last(engineer, visitor):
    token = engineer.post("/api/users/engineer/token").json()["token"]
    assert engineer.get("/api/events").status_code == 401
    assert visitor.get("/api/events", headers={"Authorization": f"Bearer {token}"}).is_success


def test_the_last_administrator_cannot_be_lost(each_database, administrator):
    for change in ({"active": False}, {"role": "engineer"}):
        assert administrator.patch("/api/users/admin", json=change).status_code == 409
    administrator.post("/api/users", json={"name": "second", "role": "administrator"})
    assert administrator.patch("/api/users/admin", json={"role": "engineer"}).status_code == 200


def test_only_uploads_may_be_large_and_they_are_limited_too(engineer, monkeypatch):
    monkeypatch.setattr(assembly, "SETTINGS", replace(SETTINGS, max_upload_bytes=3 * 2**20))
    assert engineer.post("/login", content=b"x" * 2**21).status_code == 413
    for megabytes, status in ((2, 422), (4, 413)):
        files = {"files": ("a.txt", b"x" * megabytes * 2**20)}
        assert engineer.post("/api/uploads", files=files).status_code == status


def test_a_refusal_does_not_echo_a_password(administrator):
    response = administrator.post("/api/users", json={"name": "x", "password": PASSWORD})
    assert response.status_code == 422
    assert "role" in response.text
    assert PASSWORD not in response.text
