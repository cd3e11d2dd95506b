"""The logbook as a file."""

import subprocess
import sys
from datetime import datetime

import pytest

from daqd.core.errors import InputError
from daqd.core.logbook import Entry
from daqd.core.times import Period
from daqd.files.logbook import read_logbook
from tests.files.forms import CHANNELS, ms, site, workbook

CLEAN = """\
start,end,kind,target,note
2026-05-21T11:02-07:00,2026-05-21T11:09-07:00,cleaning,logger.poa,"wiped, très sale"
2026-05-22,2026-05-23,external-outage,,
"""
ENTRIES = [
    Entry(
        Period(ms("2026-05-21T18:02Z"), ms("2026-05-21T18:09Z")),
        "cleaning",
        "logger.poa",
        "wiped, très sale",
    ),
    Entry(Period(ms("2026-05-22T07:00Z"), ms("2026-05-24T07:00Z")), "external-outage"),
]
FORMS = {
    "clean": CLEAN,
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "UTF-16": CLEAN.encode("utf-16"),
    "titles and empty rows": f"Logbook, Mesa 1\n\n{CLEAN}\n,,,,\n# checked\n",
    "unquoted comma": CLEAN.replace('"', ""),
    "former name": CLEAN.replace("logger.poa", "old.poa"),
    "wall clock": CLEAN.replace("-07:00", "").replace("11:0", "12:0"),
    "zone in the heading": CLEAN.replace("-07:00", "").replace("start", "start (UTC-07:00)"),
    "zone by its name": CLEAN.replace("-07:00", "").replace(",end,", ",End [MST],"),
    "spreadsheet": "Kind;Target;Note;Start;End\n"
    "Cleaning; Logger.POA ;wiped, très sale;21.05.2026 12:02;21.05.2026 12:09\n"
    "External outage;;;22.05.2026;46165\n",
}


def entries(folder, content):
    path = folder / "logbook.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    channels = CHANNELS.replace('"POA"', '"POA", was = "old.poa"')
    return read_logbook(path, site(folder, channels=channels, timezone="America/Denver"))


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_logbook_gives_the_same_entries_as_a_clean_one(tmp_path, form):
    assert entries(tmp_path, FORMS[form]) == ENTRIES


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cleaning", "cleening", 'line 2: no kind "cleening". Did you mean "cleaning"'),
        ("logger.poa", "logger.pao", 'line 2: no channel or inverter "logger.pao"'),
        ("11:09", "10:09", "line 2: the entry ends at .* before it starts"),
        ("2026-05-23", "", "line 3: end is empty"),
        ("2026-05-22", "Friday", 'line 3: start is "Friday"'),
        ("2026-05-22,2026-05-23", "05/06/2026,06/06/2026", "line 3 .* 2026-06-05 or 2026-05-06"),
        ('sale"', "sale", "line 2: a quote is left open"),
        ("target", "sensor", 'needs one column named "target"'),
    ],
)
def test_a_row_that_cannot_be_read_is_refused_by_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        entries(tmp_path, CLEAN.replace(old, new))


def test_the_header_may_state_the_order_of_dates(tmp_path):
    content = "start (dd/mm/yyyy),end,kind,target\n05/06/2026 10:00,,note,\n"

    assert entries(tmp_path, content)[0].period.start == ms("2026-06-05T10:00-06:00")


def test_a_workbook_is_read_unless_an_end_may_be_a_day_or_its_midnight(tmp_path):
    def book(start, end):
        row = [*map(datetime.fromisoformat, (start, end)), "cleaning", "logger.poa"]
        return workbook(tmp_path / "book.xlsx", {"A": [["start", "end", "kind", "target"], row]})

    (entry,) = entries(tmp_path, book("2026-05-21 12:02", "2026-05-21 12:09"))
    assert entry.period == ENTRIES[0].period
    with pytest.raises(InputError, match="line 2: a workbook does not tell"):
        entries(tmp_path, book("2026-05-21", "2026-05-22"))


@pytest.mark.slow
def test_the_logbook_loads_no_polars():
    code = "import sys, daqd.files.logbook; print('polars' in sys.modules)"

    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
