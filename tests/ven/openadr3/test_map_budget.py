from dataclasses import replace

import numpy as np

from flexadr.core.flexmap import FlexibilityMap, map_points
from flexadr.core.timegrid import TimeGrid
from flexadr.profiles.openadr3.codec import dump_json, write_object
from flexadr.profiles.openadr3.extension import telemetry_request
from flexadr.profiles.openadr3.objects import Version
from flexadr.profiles.openadr3.report_writing import columns_of, write_reports
from flexadr.ven.control.map_sender import MapSender
from tests.support.made_up_events import NOON, minutes

STEP = minutes(15)


def test_a_day_of_random_maps_stays_under_2_mb_even_uncompressed():
    points = {point.name: point for point in map_points(STEP)}
    event = telemetry_request("p", NOON).stamped("t", NOON, NOON)
    random, sender, sent_bytes = np.random.default_rng(1), MapSender(), 0
    for now in TimeGrid(NOON, STEP, 96).times():
        columns = random.uniform(0, 500, (len(points), 96))
        made = FlexibilityMap.from_columns(TimeGrid(now, STEP, 96), columns)
        changes = [
            replace(e, value=round(e.value, 4)) for e in sender.changes(now, made, sent_bytes)
        ]
        for report in write_reports(columns_of(changes, points), event, "office", labelled=True):
            sent_bytes += len(dump_json(write_object(report, Version.V3_1)))
    assert 500_000 < sent_bytes < 2_000_000
