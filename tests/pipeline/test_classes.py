"""`frozen` gives what `dataclass(frozen=True)` gives."""

from dataclasses import FrozenInstanceError, dataclass, field, replace

import pytest

from faultcause.pipeline.core import frozen


def define(decorator):
    @decorator
    class Span:
        name: str
        km: float = 1.0
        note: str = field(default="", repr=False, compare=False)

    return Span


@pytest.mark.parametrize("eq", [True, False])
def test_it_behaves_as_the_standard_decorator(eq):
    def behaviour(span):
        one, twin, other = span("T1", note="a"), span("T1", note="b"), span("T1", 2.0)
        with pytest.raises(FrozenInstanceError):
            one.km = 3.0
        equal = [one == each for each in (one, twin, other, replace(other, km=1.0), ("T1", 1.0))]
        return repr(one), equal, one != twin, len({one, twin, other})

    assert behaviour(define(frozen(eq=eq))) == behaviour(define(dataclass(frozen=True, eq=eq)))
