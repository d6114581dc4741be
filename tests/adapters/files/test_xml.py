"""Made-up Green Button feeds and ENTSO-E documents."""

from datetime import timedelta
from math import nan

import pytest

from tests.support.tables import kwh, read, refused, same

MIDNIGHT = 1714521600


def meter_reading(name, values, point=1, seconds=3600, uom=72, direction=1, extra=""):
    own = f"/UsagePoint/{point}/MeterReading/{name}"
    readings = "".join(
        f"<IntervalReading><timePeriod><duration>{seconds}</duration>"
        f"<start>{MIDNIGHT + index * seconds}</start></timePeriod><value>{value}</value>"
        "</IntervalReading>"
        for index, value in enumerate(values)
    )
    return f"""
    <entry><link rel="up" href="{own}/IntervalBlock"/>
      <content><IntervalBlock xmlns="http://naesb.org/espi">{readings}</IntervalBlock></content></entry>
    <entry><link rel="self" href="{own}"/><link rel="related" href="/ReadingType/{name}"/>
      <content><MeterReading xmlns="http://naesb.org/espi"/></content></entry>
    <entry><link rel="self" href="/ReadingType/{name}"/><content><ReadingType>
      <flowDirection>{direction}</flowDirection><uom>{uom}</uom>{extra}</ReadingType></content></entry>"""


def feed(*entries):
    return f'<feed xmlns="http://www.w3.org/2005/Atom">{"".join(entries)}</feed>'


def test_each_block_takes_its_own_reading_type():
    table = read(
        feed(
            meter_reading(
                "fed", [3, 0], direction=19, extra="<powerOfTenMultiplier>3</powerOfTenMultiplier>"
            ),
            meter_reading("daily", [9000], seconds=86400),
            meter_reading("taken", [500, 700]),
            meter_reading("net", [-2500, 700], direction=4),
            meter_reading("gas", [8, 9], point=2, uom=169),
        )
    )
    same(kwh(table), [0.5, 0.7])
    same(kwh(table, "export_kw"), [3, 0])


def test_two_usage_points_need_a_choice():
    text = feed(meter_reading("a", [1, 2]), meter_reading("b", [3000, 4000], point=2))
    assert "--select" in refused(text)
    same(kwh(read(text, select=("2",))), [3, 4])


def test_a_bad_reading_is_named():
    assert "<value> is 'many'" in refused(feed(meter_reading("a", [1, "many"])))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_xml_saved_again_in_another_encoding(encoding):
    text = '\n<?xml version="1.0" encoding="UTF-8"?>' + feed(meter_reading("a", [1000, 2000]))
    same(kwh(read(text.encode(encoding))), [1, 2])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_dtd_is_refused(encoding):
    text = '<!-- <feed> --><!DOCTYPE feed [<!ENTITY n "5">]>' + feed(meter_reading("a", ["&n;", 2]))
    assert "DTD" in refused(text.encode(encoding))


def test_xml_that_is_cut_short_is_refused():
    assert "well-formed" in refused(feed(meter_reading("a", [1, 2]))[:-20])


def series(
    points, minutes=60, curve="A03", area="NL", contract="A01", sequence=1, end="2024-05-01T04"
):
    listed = "".join(
        f"<Point><position>{at}</position><price.amount>{price}</price.amount></Point>"
        for at, price in points.items()
    )
    order = "classificationSequence_AttributeInstanceComponent.position"
    return f"""<TimeSeries><in_Domain.mRID>{area}</in_Domain.mRID><{order}>{sequence}</{order}>
      <contract_MarketAgreement.type>{contract}</contract_MarketAgreement.type>
      <currency_Unit.name>EUR</currency_Unit.name><curveType>{curve}</curveType>
      <Period><timeInterval><start>2024-05-01T00:00Z</start><end>{end}:00Z</end></timeInterval>
      <resolution>PT{minutes}M</resolution>{listed}</Period></TimeSeries>"""


def document(*parts):
    return (
        f'<Publication_MarketDocument xmlns="urn:x">{"".join(parts)}</Publication_MarketDocument>'
    )


def prices(text, **options):
    return read(text, **options).columns["price"] * 1000


def test_omitted_points_repeat_only_under_curve_type_a03():
    same(prices(document(series({3: -5, 1: 80}))), [80, 80, -5, -5])
    same(prices(document(series({3: -5, 1: 80}, curve="A01"))), [80, nan, -5, nan])


def test_the_day_ahead_auction_is_chosen_wherever_it_stands():
    text = document(series({1: 1}, contract="A07"), series({1: 2}, 15, sequence=2), series({1: 3}))
    same(prices(text), [3] * 4)
    same(prices(text, select=("sequence 2",)), [2] * 16)
    same(prices(text, select=("A07",)), [1] * 4)


def test_two_resolutions_for_one_time():
    assert read(document(series({1: 3}), series({1: 3}, 15))).grid.step == timedelta(minutes=15)
    text = document(series({1: 3}), series({1: 9}, 15))
    assert "--select" in refused(text)
    same(prices(text, select=("PT60M",)), [3] * 4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (document(series({1: 1}), series({1: 2}, area="BE")), "'NL', 'BE'; choose one"),
        (document(series({5: 1})), "outside its period"),
        (document(series({1: 1}, 1, end="2199-01-01T00")), "impossible span"),
        (
            "<Acknowledgement_MarketDocument><Reason><text>No matching data</text>"
            "</Reason></Acknowledgement_MarketDocument>",
            "No matching data",
        ),
    ],
    ids=["areas", "position", "span", "no data"],
)
def test_documents_that_are_refused(text, message):
    assert message in refused(text)


def test_plain_odd_and_commented_readings_in_one_long_block():
    values = [f" {value} " if value % 700 == 3 else value for value in range(3000)]
    text = feed(meter_reading("a", values)).replace("</IntervalReading>", "</IntervalReading>\n")
    first = text[text.index("<IntervalReading>") : text.index("</IntervalReading>")]
    old = f"<!-- {first.replace('>0<', '>9<')}</IntervalReading> --></IntervalBlock>"
    same(kwh(read(text.replace("</IntervalBlock>", old))), [value / 1000 for value in range(3000)])
    assert "line 2503: <value>" in refused(text.replace("<value>2500<", "<value>many<"))
