"""A program that was written against any release keeps working."""

import pytest

from released import contents, interface


def test_the_first_release_is_stored():
    assert "1.0.0" in [release.name for release in contents.RELEASES]


@pytest.mark.parametrize("part", interface.PARTS, ids=lambda part: part.__name__)
def test_all_that_a_release_offered_is_still_offered(part, release, samples):
    then = contents.read_json(release / "interface.json")[part.__name__]
    now = interface.describe(part, samples)
    broken = [
        f"{name} has lost: {fact}"
        for name, facts in then["offers"].items()
        for fact in facts
        if fact not in now["offers"].get(name, ())
    ] + [
        f"{name} has gained: {fact}"
        for name, facts in then["limits"].items()
        for fact in now["limits"].get(name, ())
        if fact not in facts
    ]
    assert not broken, "\n".join(broken)
