"""A refused form comes back as it was sent."""

import re

from starlette.datastructures import FormData

from faultcause.serving.hub.web.refused_forms import Refusal, refill

TYPED = "<b>\"1\" & 'two'"
ESCAPED = "&lt;b&gt;&quot;1&quot; &amp; &#x27;two&#x27;"
ROW = """<form method="post" action="/save"><input type="hidden" name="row" value="{}">
<input name="km" value="1"><input name="km" value="2"><input type="password" name="key">
<select name="kind"><option value="a" selected>a</option><option value="b">b</option></select>
<details><input type="checkbox" name="sure" checked><textarea name="text">old</textarea></details>
</form>"""


def test_only_the_form_that_was_sent_is_filled_in():
    sent = [("row", "2"), ("km", "7"), ("km", TYPED), ("key", "secret"), ("kind", "b")]
    refusal = Refusal.of("/save", "/", FormData([*sent, ("text", TYPED)]))
    first, second = refill(f"{ROW.format(1)}<hr>{ROW.format(2)}", refusal).split("<hr>")
    assert first == ROW.format(1)
    assert re.findall(r'name="km" value="(.*?)"', second) == ["7", ESCAPED]
    assert '<option value="a">a</option><option value="b" selected>' in second
    assert '<details open><input type="checkbox" name="sure">' in second
    assert f">\n{ESCAPED}</textarea>" in second
    assert "secret" not in second


def test_a_refused_form_returns_to_its_page_once_and_to_its_sender_alone(
    engineer, administrator, forward, new_browser
):
    forward("a")
    browser, other = new_browser(follow_redirects=False), new_browser()
    browser.sign_in("engineer"), other.sign_in("admin")
    page, note = "/incidents/1?from=list", TYPED + "x" * 3000
    assert browser.post("/incidents/1/label", page, note=note).headers["location"] == page
    assert ESCAPED not in other.client.get(page).text
    shown = browser.client.get(page).text
    assert f'value="{ESCAPED}{"x" * 3000}"' in shown
    assert "note: " in shown
    assert ESCAPED not in browser.client.get(page).text
