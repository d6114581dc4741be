import pytest

from flexadr.core.errors import InputError
from flexadr.vtn.console.pasted import read_numbers


@pytest.mark.parametrize(
    "text",
    [
        "0.45\n-0.6\n2",
        "\ufeffPrice EUR/kWh\r\n0,45\r\n-0,6\r\n2\r\n\r\n",
        "0.45,-0.6,2",
        "0.45, \N{MINUS SIGN}0.6, 2,",
        "0,45;-0,6;2",
        '"0,45"\t"-0,6"\t"2"',
    ],
)
def test_values_are_read_however_they_were_copied(text):
    assert read_numbers(text) == [0.45, -0.6, 2]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("10,20", "one value or two"),
        ("1,200\n1,300", "without a comma"),
        ("1\n\n3", "missing on line 2"),
        ("1,0.4\n2,0.5", "one value on each line"),
        ("1\nnan", "value 2"),
        ("1e999", "not a number"),
        ("", "give 1 to"),
        ("1\n" * 10_001, "give 1 to"),
    ],
    ids=range(8),
)
def test_what_is_ambiguous_or_wrong_is_named(text, words):
    with pytest.raises(InputError, match=words):
        read_numbers(text)


def test_levels_have_no_decimals_so_a_comma_parts_them():
    assert read_numbers("1,2", whole=True) == [1, 2]
