from pathlib import Path

import pytest

from daqd.core.errors import InputError
from daqd.quality import settings_digest
from daqd.site.load import parse_site
from daqd.site.thresholds import Thresholds
from tests.quality.rig import PLACE

TEXT = f"""{PLACE}
[plant]
ac_rating_kw = 100
dc_rating_kw = 120
mounting = "glass-polymer-open-rack"
[thresholds]
[inverter.i]
ac_rating_kw = 90
[device.d]
protocol = "file"
channels.a = {{ quantity = "poa_irradiance", column = "a" }}
channels.p = {{ quantity = "inverter_power", column = "p", inverter = "i" }}
[device.m]
protocol = "modbus-tcp"
host = "127.0.0.1"
interval_s = 5
channels.t = {{ quantity = "ambient_temperature", table = "input", address = 0, type = "int16" }}
[test.c]
method = "iec61724-2"
target_power_kw = 80
conditions = {{ irradiance = 800, ambient_temperature = 20, wind_speed = 2 }}
"""


def digest(old="", new=""):
    assert old in TEXT
    return settings_digest(parse_site(TEXT.replace(old, new, 1), Path("site.toml")))


def after(old, added):
    return old, old + added


@pytest.mark.parametrize(
    "edit",
    [
        after("[thresholds]", "\nunstable_pct = 3"),
        after("[thresholds]", "\ndisagree_ambient = 1"),
        after("[thresholds]", "\ncounter_range = [0, 2]"),
        after("[plant]", "\nexport_limit_kw = 80"),
        after("[plant]", "\nclipping_threshold = 0.9"),
        after('column = "a"', ', role = "backup"'),
        after('type = "int16"', ", resolution = 0.1"),
        after('type = "int16"', ', was = "old.t"'),
        after('"iec61724-2"', '\ntemperature_source = "ambient"\nbifaciality = 0.7'),
        ("ac_rating_kw = 100", "ac_rating_kw = 101"),
        ("ac_rating_kw = 90", "ac_rating_kw = 91"),
        ("irradiance = 800", "irradiance = 700"),
    ],
)
def test_what_alters_stored_intervals_changes_the_digest(edit):
    assert digest(*edit) != digest()
    assert 0 <= digest(*edit) < 2**47


@pytest.mark.parametrize(
    "edit",
    [
        after("[thresholds]", "\n# a remark\nunstable_pct = 5.0\nwind_range = [0.0, 32]"),
        after("[thresholds]", "\ndrift_pct = 1\nfinding_days = 5"),
        after('column = "a"', ', uncertainty = "2%"'),
        after('type = "int16"', ", scale = 0.1"),
        ('"Test"', '"Another"'),
        ("latitude = 35", "latitude = 36"),
        ("dc_rating_kw = 120", "dc_rating_kw = 130"),
        ("interval_s = 5", "interval_s = 10"),
        ("target_power_kw = 80", "target_power_kw = 70"),
        ("[test.c]", "[test.renamed]"),
    ],
)
def test_what_leaves_them_alone_keeps_the_digest(edit):
    assert digest(*edit) == digest()


def test_thresholds_that_only_advise_are_no_deviation():
    changes = {"finding_days": 1, "off_sun_pct": 9, "drift_pct": 1, "disagree_ambient": 1}

    assert Thresholds(**changes).changed() == {"drift_pct": 1, "disagree_ambient": 1}


def test_a_counter_range_without_zero_is_refused():
    with pytest.raises(InputError, match=r"counter_range.*include 0"):
        digest(*after("[thresholds]", "\ncounter_range = [0.1, 2]"))
