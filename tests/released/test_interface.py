"""A program that was written against any release keeps working."""

import pytest

from released import contents, interface


def test_the_first_release_is_stored():
    assert "1.0.0" in [release.name for release in contents.RELEASES]


@pytest.mark.parametrize("part", interface.PARTS, ids=lambda part: part.__name__)
def test_all_that_a_release_offered_is_still_offered(part, release, samples):
    then = contents.read_json(release / "interface.json")[part.__name__]
    now = interface.describe(part, samples)
    broken = interface.broken_promises(then, now)
    assert not broken, "\n".join(broken)


@pytest.mark.parametrize(
    ("required", "breaks"),
    [
        (".old", True),
        (".new", True),
        (".old.new", True),
        (".old[].new", True),
        (".new.key", False),
        (".old[].new[].key", False),
    ],
)
def test_a_required_key_breaks_old_requests_unless_its_object_is_new(required, breaks):
    offers = {"POST /": ["request", "request .old"]}
    then = {"offers": offers, "limits": {"POST /: required": []}}
    now = {"offers": offers, "limits": {"POST /: required": [f"request {required}"]}}
    assert bool(interface.broken_promises(then, now)) == breaks
