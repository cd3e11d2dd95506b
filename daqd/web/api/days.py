"""Today so far, and any day in review."""

from functools import partial
from typing import Any

from daqd.core.errors import InputError
from daqd.core.times import DAY_MS, Period
from daqd.store import Store, alarms, logbook
from daqd.web import today as so_far
from daqd.web.api.operation import Call, route
from daqd.web.api.parameters import OfDay, Parameters
from daqd.web.api.shapes import NUMBER, TEXT, TIME

_POWER = {
    "start": TIME,
    "step_s": float,
    "performance_ratio": NUMBER,
    "against_expected": NUMBER,
    "irradiance_of": {"poa_irradiance", "dni"},
    "irradiation_kwh_m2": NUMBER,
    "power_kw": [NUMBER],
    "expected_kw": [NUMBER],
    "rated_kw": [NUMBER],
}
_YIELD = {"name": str, "energy_kwh": NUMBER, "yield_h": NUMBER, "against_peers": NUMBER}


def _mark(day: Period, store: Store) -> object:
    """It changes when an interval of the day closes or is revised, and with the day's logbook."""
    query = "SELECT max(seq) FROM intervals WHERE start >= ? AND start < ?"
    newest = store.db.execute(query, (day.start, day.end)).fetchone()
    return day.start, newest, logbook.in_force(store, day)


async def _todays_mark(call: Call) -> object:
    zone = call.site.zone
    return await call.context.view.query(partial(_mark, zone.day(zone.date_of(call.now))))


@route("GET /today", {**_POWER, "use": [TEXT]})
async def today(call: Call, _: Parameters) -> Any:
    """Today's performance ratio so far, and power and expected power in each interval.

    `rated_kw` is the rating times the irradiance over 1000 W/m2. A concentrator's irradiance is
    DNI, and its ratio is that of its IEC 62670-2 test on today's samples.
    """
    context = call.context
    if not so_far.is_plain(call.site):
        ask = partial(context.slow.ask, "day.today")
        return await context.shared("today", await _todays_mark(call), ask)
    read = partial(context.view.query, partial(so_far.today, call.site, call.now))
    return await context.shared("today", context.every(5), read)


@route(
    "GET /yields",
    {
        "until": TIME,
        "energy_kwh": NUMBER,
        "energy_basis": {"counter", "power"},
        "energy_coverage": NUMBER,
        "inverters": [_YIELD],
    },
)
async def yields(call: Call, _: Parameters) -> Any:
    """Today's energy, and each inverter's yield against its peers, up to the last interval."""
    context, mark = call.context, await _todays_mark(call)
    found = await context.shared("yields", mark, partial(context.quick.ask, "yields.today"))
    context.warm()
    return found


def _review_mark(day: Period, store: Store) -> object:
    newest = store.db.execute("SELECT max(seq) FROM results").fetchone()
    states = [(a.number, a.cleared, a.acknowledged_by) for a in alarms.during(store, day, 1000)]
    return _mark(day, store), newest, states


@route(
    "GET /day",
    {
        **_POWER,
        "until": TIME,
        "has_data": bool,
        "attention": [{"text": str, "lost_kwh": NUMBER, "inverters": [str]}],
        "brief_faults": [str],
        "suspect_sensors": TEXT,
        **dict.fromkeys(("energy_kwh", "energy_coverage", "expected_kwh", "availability"), NUMBER),
        "expected_basis": TEXT,
        "irradiation_against_usual": NUMBER,
        "inverters": [{**_YIELD, "channel": TEXT}],
    },
    OfDay,
)
async def day(call: Call, given: OfDay) -> Any:
    """A day as the daily mail tells it: what needs attention, what that cost, and the figures.

    Today counts up to its last interval. `expected_kwh` is of the time that was compared.
    """
    context, period = call.context, given.day(call.site, call.now)
    if period.start > call.now:
        raise InputError("date: that day has not begun.")
    mark = await context.view.query(partial(_review_mark, period))
    # Every first page shows yesterday, so a look at another day does not displace it.
    name = "yesterday" if period.end <= call.now < period.end + DAY_MS else "day"
    ask = partial(context.slow.ask, "day.review", start=period.start)
    return await context.shared(name, (mark, period.end <= call.now), ask)
