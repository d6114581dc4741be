from decimal import Decimal

from flexadr.adapters.pages.spreadsheet import render_csv


def test_text_is_kept_from_running_as_a_formula_and_numbers_stay_numbers():
    rows = [["=1+1", "\t@x", "a;-b", "two\nlines"], [-1.5, Decimal("-1E+2"), None, 0]]
    assert render_csv(list("abcd"), rows).splitlines()[1:] == [
        "'=1+1,' @x,a;'-b,two lines",
        "-1.5,-100,,0",
    ]
