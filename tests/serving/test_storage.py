import pytest

from faultcause.serving.storage import safe_cell


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", "  =1", "\tx", "\rx", "＝1"])
def test_text_that_could_be_a_formula_is_marked_as_text(text):
    assert safe_cell(text) == "'" + text


@pytest.mark.parametrize("value", ["NORTH-SOUTH", "a=b", "", -1.5, 3, None, True])
def test_everything_else_is_unchanged(value):
    assert safe_cell(value) is value
