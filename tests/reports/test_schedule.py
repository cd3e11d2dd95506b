"""The agreed times in a report, and its table of downtime."""

import pytest

from daqd.site import load_site
from tests.reports.plants import report, write_plant
from tests.support.sites import daqd

pytestmark = pytest.mark.slow


def test_agreed_times_are_given_in_standard_time_whichever_way_they_were_typed(tmp_path):
    """In June, Denver's clocks show UTC-6, and its standard time is UTC-7."""
    times = "from = 2026-06-01T08:00:00\nto = 2026-06-04T23:00:00Z"
    path = write_plant(tmp_path, f'[test.timed]\nmethod = "iec61724-1"\n{times}').path
    path.write_text(path.read_text().replace('"-07:00"', '"America/Denver"'))

    text = report(load_site(path), "timed").text

    assert "Agreed start 2026-06-01 07:00 (UTC-07:00)" in text
    assert "Agreed end 2026-06-04 16:00 (UTC-07:00)" in text


def test_logged_snow_is_downtime(tmp_path):
    site = write_plant(tmp_path, polled=True)
    times = "--from", "2026-06-02T10:00", "--to", "2026-06-02T12:00"
    assert daqd("log", "add", "snow", *times, site=site).status == 0

    assert "2026-06-02 10:00 | 2.00 | plant | 100 % | Snow" in report(site, "ratio").html_text
