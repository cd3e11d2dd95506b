"""A time of day that a person types is what the site's wall clock showed."""

import random
from datetime import date, datetime, timedelta

import pytest

from daqd.core.times import DAY_MS, MINUTE_MS, Period, StandardTime, parse_timezone
from daqd.quality.calibration import corrections_of
from daqd.web.api.parameters import moment
from tests.support.clock import ms
from tests.support.sites import daqd, write_site

TABLES = """
[device.met]
protocol = "file"
[device.met.channels.poa]
quantity = "poa_irradiance"
column = "poa"
calibration.corrections = [{ from = 2026-06-03T09:00:00, factor = 1.1 }]

[test.pr]
method = "iec61724-1"
from = "2026-06-03T09:00"
"""


@pytest.fixture
def site(tmp_path):
    return write_site(tmp_path, TABLES, timezone="America/Denver")


@pytest.mark.parametrize(
    ("zone", "typed", "utc"),
    [
        ("America/Denver", "2026-01-15T09:00", "2026-01-15T16:00"),
        ("America/Denver", "2026-06-03T09:00", "2026-06-03T15:00"),
        ("America/Denver", "2026-06-03T09:00-07:00", "2026-06-03T16:00"),
        ("America/Denver", "2026-11-01T01:30", "2026-11-01T07:30"),  # repeated: the first
        ("America/Denver", "2026-03-08T02:30", "2026-03-08T09:00"),  # skipped: the jump
        ("America/Santiago", "2026-09-06T00:00", "2026-09-06T04:00"),  # skipped at midnight
        ("Australia/Lord_Howe", "2026-01-15T12:00", "2026-01-15T01:00"),  # by half an hour
        ("Europe/Dublin", "2026-06-03T09:00", "2026-06-03T08:00"),
        ("Europe/Dublin", "2026-10-25T01:30", "2026-10-25T00:30"),
        ("-07:00", "2026-06-03T09:00", "2026-06-03T16:00"),
    ],
)
def test_a_typed_time_is_the_wall_clock(zone, typed, utc):
    standard = StandardTime.of(parse_timezone(zone))

    assert standard.period(datetime.fromisoformat(typed), None).start == ms(f"{utc}Z")


def test_a_date_stays_a_standard_time_day_of_24_hours(site):
    for day in ("2026-03-08", "2026-06-03", "2026-11-01"):
        start = ms(f"{day}T07:00Z")
        assert site.zone.period(*[date.fromisoformat(day)] * 2) == Period(start, start + DAY_MS)


@pytest.mark.parametrize("day", ["2026-03-08", "2026-11-01"])
def test_a_later_time_is_never_an_earlier_moment_and_a_shown_one_comes_back(site, day):
    seconds = sorted(random.Random(1).sample(range(4 * 3600), 300))
    midnight = datetime.fromisoformat(day)
    moments = [site.zone.typed_ms(midnight + timedelta(seconds=each)) for each in seconds]

    assert moments == sorted(moments)
    for each in moments:
        assert site.zone.typed_ms(site.zone.wall(each).replace(tzinfo=None)) == each


def test_site_file_and_http_parameters_are_on_the_wall_clock(site):
    nine = ms("2026-06-03T15:00Z")

    assert site.zone.period(site.tests["pr"].start, None).start == nine
    assert corrections_of(site, "met.poa")[0][0].start == nine
    assert moment(site, "2026-06-03T09:15", "to", last=True) == nine + 15 * MINUTE_MS


def test_the_terminal_shows_both_clocks_in_summer_and_one_in_winter(site):
    winter = daqd("log", "add", "snow", "--from", "2026-01-15T09:00", "--minutes", 60, site=site)
    assert (winter.status, winter.err) == (0, "")
    assert "Wall clock" not in daqd("log", site=site).out

    summer = daqd("log", "add", "shading", "--from", "2026-06-03T09:00", "--minutes", 60, site=site)

    assert "that is 2026-06-03T08:00:00-07:00" in summer.err
    assert "09:00:00-07:00  2026-06-03 09:00 to 10:00" in daqd("log", site=site).out
    starts = [entry["start"] for entry in daqd("log", "--json", site=site).json["entries"]]
    assert starts == ["2026-01-15T09:00:00-07:00", "2026-06-03T08:00:00-07:00"]
