"""Holds a power against the inverters, its own counter and the light."""

from dataclasses import replace

import numpy as np

from daqd.core.readings import Floats, Mask
from daqd.quality import flags, peers, runs
from daqd.quality.crosscheck.inspection import ABSENT, Inspection
from daqd.quality.inverters import State

_LOADED = 0.1  # of the rating. Below it, standing losses rule the ratio of two powers.
_PLAUSIBLE_RATIO = (0.9, 1.1)  # of the meter to the inverters' sum
_LEAST_COMPARISONS = 8
_MOST_YIELD, _MOST_DC_OVER_AC = 1.25, 1.7  # no plant makes more than this of its DC rating
_MOVED = 0.05
_NEAR_TOP = 0.9  # of the rating
_NIGHT_LOAD, _ZERO = 0.01, 0.005  # of the rating
_SUNNY_W_M2 = 200


def take_counter_for_meter(inspection: Inspection) -> None:
    """Let the one counter of a plant that has no other meter give its power.

    Beside inverters it must agree with them: it may count only what the site does not use.
    """
    table, site, summed = inspection.table, inspection.site, inspection.inverter_sum
    rows = table.with_role(table.where("ac_energy"), "primary")
    if table.where("ac_power") or len(rows) != 1 or not site.ac_rating_kw:
        return
    row, channel = rows[0], table.channels[rows[0]]
    power_kw = counter_kw(inspection, row)
    if summed.used:
        loaded = summed.value > _LOADED * site.ac_rating_kw
        ratios = np.nan_to_num(power_kw[loaded] / summed.value[loaded])
        agrees = _PLAUSIBLE_RATIO[0] <= peers.median(ratios) <= _PLAUSIBLE_RATIO[1]
        if not (agrees and inspection.hindsight):
            return
    table.channels[row] = replace(channel, quantity="ac_power", unit="kW")
    table.mean[row] = table.low[row] = table.high[row] = power_kw
    table.std[row] = np.nan
    unread = table.exists[row] & np.isnan(power_kw) & (table.flags[row] & flags.UNUSABLE == 0)
    table.flags[row, unread] |= flags.MISSING
    inspection.note(channel.id, unread, "missing")
    if inspection.hindsight:  # a counter that leaps after standing still was only late
        still = (power_kw == 0) & inspection.sun_up
        caught_up = runs.widened(table.flags[row] & flags.JUMP != 0, 1, 0)
        inspection.leave_out(row, runs.holding(still, caught_up), "frozen")


def counter_kw(inspection: Inspection, row: int) -> Floats:
    """Return a counter's rise as a power.

    A reading may be of the start or of the end of its row. Other channels tell which.
    """
    table = inspection.table
    power_kw = inspection.gathered.counter_kw[table.channels[row].id]
    power_kw = np.where(table.exists[row], power_kw, np.nan)
    if not inspection.hindsight:
        return power_kw
    share = np.minimum(table.step_ms[row] / inspection.grid.length_ms, 1)
    following = np.append(power_kw[1:], np.nan)
    later_kw = power_kw + share * np.nan_to_num(following - power_kw)
    # The first reading's rise is not known, and no later one lacks its own for that.
    later_kw = np.where(np.isnan(power_kw) & (share == 1), following, later_kw)
    powers = inspection.inverter_sum.value, inspection.weather("ac_power")
    for reference in (*powers, inspection.weather("poa_irradiance"), inspection.weather("dni")):
        # Fit the rise to the reference and its slope, whose weight is the lag in intervals.
        slope = (np.append(reference[1:], np.nan) - flags.earlier(reference)) / 2
        if (both := (power_kw > 0) & (reference > 0) & ~np.isnan(slope)).sum() > _LEAST_COMPARISONS:
            terms = np.column_stack([reference[both], -slope[both]])
            gain, lag = np.linalg.lstsq(terms, power_kw[both])[0]
            return later_kw if lag > gain * share[both].mean() / 3 else power_kw
    return power_kw


def own_counter_kw(inspection: Inspection, row: int) -> Floats:
    """Return the power that a meter's own counter gives; NaN if it has none."""
    table = inspection.table
    device = table.channels[row].device
    meters, counters = (
        [each for each in table.where(quantity) if table.channels[each].device == device]
        for quantity in ("ac_power", "ac_energy")
    )
    if len(meters) == len(counters) == 1:
        return counter_kw(inspection, counters[0])
    return np.full(inspection.grid.size, np.nan)


def frozen(inspection: Inspection) -> None:
    """Leave out each steady power that cannot be the plant's."""
    table, site, gathered = inspection.table, inspection.site, inspection.gathered
    irradiance = np.fmax(inspection.brightest(), inspection.brightest("ghi") * 1.5)
    irradiance = np.fmax(irradiance, inspection.brightest("dni"))
    # A dark sensor may be the dead one.
    irradiance[(irradiance < inspection.limits.dead_irradiance_above) & inspection.sun_up] = np.nan
    irradiance[inspection.elevation < -8] = 0

    for name, inverter in site.inverters.items():
        power_kw, swing_kw = gathered.inverter_kw[name], gathered.swing_kw[name]
        same = (swing_kw == 0) & (power_kw == flags.earlier(power_kw))
        same &= power_kw > inverter.ac_rating_kw * inspection.limits.dead_power_above_pct / 100
        if (steady := same & np.roll(same, 1)).any():
            ratings = inverter.ac_rating_kw, inverter.dc_rating_kw
            check = _Steady(inspection, power_kw, steady, irradiance, *ratings)
            _leave_out_inverter(inspection, name, check.frozen(swing_kw == 0, name))

    rows = table.where("ac_power")
    for row in rows:
        if (steady := table.flags[row] & flags.STEADY != 0).any():
            ratings = inspection.rating_kw or np.inf, site.dc_rating_kw
            check = _Steady(inspection, table.mean[row], steady, irradiance, *ratings)
            whole = len(table.with_role(rows, "primary")) == 1
            summed_kw = inspection.inverter_sum.value + (0 if whole else np.nan)
            stuck = check.frozen(
                table.low[row] == table.high[row], "", summed_kw, own_counter_kw(inspection, row)
            )
            if inspection.hindsight:  # and the interval in which it came back
                level_kw = flags.earlier(np.where(stuck, table.high[row], np.nan))
                stuck |= (table.low[row] == level_kw) | (table.high[row] == level_kw)
            inspection.leave_out(row, stuck, "frozen")


def _leave_out_inverter(inspection: Inspection, name: str, where: Mask) -> None:
    channels = inspection.site.channels
    ids = [
        i for i in inspection.inverter_sum.used if i in channels and channels[i].inverter == name
    ]
    if where.any() and inspection.applies("frozen"):
        for id_ in ids or [name]:
            inspection.note(id_, where, "frozen")
        inspection.inverter_kw[name] = np.where(where, np.nan, inspection.inverter_kw[name])
        inspection.inverters[name] = np.where(
            where, np.int8(State.UNKNOWN), inspection.inverters[name]
        )
        inspection.inverter_sum = inspection.inverter_sum.without(where, flags.DEAD)


class _Steady:
    """A power that does not move. `steady` marks the last of each three such intervals."""

    def __init__(
        self,
        inspection: Inspection,
        power_kw: Floats,
        steady: Mask,
        irradiance: Floats,
        ac_rating_kw: float,
        dc_rating_kw: float | None,
    ) -> None:
        self._inspection, self._power_kw, self._steady = inspection, power_kw, steady
        self._irradiance, self._ac_kw = irradiance, ac_rating_kw
        self._dc_kw = dc_rating_kw or _MOST_DC_OVER_AC * ac_rating_kw

    def frozen(self, constant: Mask, name: str, *witnesses_kw: Floats) -> Mask:
        """`constant` is where all of an interval's samples are equal."""
        inspection, power_kw = self._inspection, self._power_kw
        most_kw = _MOST_YIELD * self._dc_kw * self._irradiance / 1000 + _NIGHT_LOAD * self._ac_kw
        proven, confirmed = power_kw > most_kw, np.zeros(len(power_kw), bool)
        for witness_kw in witnesses_kw:
            # A witness that stands still at 0 may be the dead one; `below` judges that.
            witness_kw = np.where(witness_kw > 0, witness_kw, np.nan)
            moves, apart = _moves(witness_kw), np.abs(witness_kw / (power_kw + flags.SLACK) - 1)
            proven |= (moves > _MOVED) & (apart > _MOVED)
            confirmed |= moves < _MOVED / 10
        # No controller holds a plant to the last digit, but a meter may round a set point.
        repeated = constant & (_moves(power_kw) == 0)
        repeated &= ~runs.holding(self._steady, ~repeated) & runs.lasting(self._steady, 2)
        repeated &= _is_odd(power_kw) & inspection.hindsight
        limit_kw = min(self._ac_kw, inspection.site.plant.export_limit_kw or np.inf)
        held = confirmed | (power_kw >= _NEAR_TOP * limit_kw)
        held |= flags.logged(inspection.grid, inspection.logbook, ["curtailment"], ["", name])
        proven |= repeated & ~held & (_moves(self._irradiance) > _MOVED)
        if not inspection.hindsight:
            return self._steady & proven
        return runs.widened(runs.holding(self._steady, proven), 2, 0)


def _moves(values: Floats) -> Floats:
    """Return max − min over each interval and the two before, as a share of the max."""
    three = [values, flags.earlier(values), flags.earlier(values, 2)]
    highest = np.max(three, axis=0)
    share: Floats = (highest - np.min(three, axis=0)) / np.where(highest > 0, highest, np.nan)
    return share


def _is_odd(power_kw: Floats) -> Mask:
    """Return where a value has over three significant digits."""
    size = np.maximum(np.nan_to_num(power_kw), flags.SLACK)
    digits = size / 10 ** (np.floor(np.log10(size)) - 2)
    odd: Mask = np.abs(digits - np.round(digits)) > 1e-4
    return odd


def below(inspection: Inspection) -> None:
    """Leave out a meter that reads far less than the inverters or its own counter.

    Only a night shows whether loads explain that. So live, it must read nothing at all.
    """
    table, rating_kw = inspection.table, inspection.rating_kw
    rows = table.with_role(table.where("ac_power"), "primary")
    if not rows or not rating_kw:
        return
    share = 1 - inspection.limits.meter_below_pct / 100
    read_kw = table.means_without(rows, ABSENT | flags.DEAD | flags.DOUBT)
    meter_kw = np.where(table.exists[rows], read_kw, 0).sum(axis=0)
    nothing = np.abs(meter_kw) < _ZERO * rating_kw
    summed_kw = _reported_kw(inspection)
    loaded = summed_kw > _LOADED * rating_kw
    low = loaded & (meter_kw < share * summed_kw)
    states = np.array([*inspection.inverters.values()], np.int8).reshape(-1, len(low))
    tracking = np.any(states == State.MPPT, axis=0) & np.isnan(inspection.inverter_sum.value)
    low |= nothing & tracking & (inspection.brightest() > _SUNNY_W_M2)
    if not inspection.hindsight:
        low &= nothing
    elif _has_loads(inspection, meter_kw, rating_kw):
        low[:] = False
    else:
        low = _whole_runs(low, meter_kw < share * summed_kw, summed_kw > 0)
    for row, own_kw in zip(rows, read_kw, strict=True):
        counted_kw = own_counter_kw(inspection, row)
        # A counter's rise is coarse in time and in size, so three intervals must show it.
        short = (counted_kw > _LOADED * rating_kw) & (own_kw < share * counted_kw)
        short &= ~(np.abs(meter_kw - summed_kw) < (1 - share) * summed_kw)
        if inspection.hindsight:
            short = runs.lasting(short & (own_kw < share * _least(counted_kw)), 3)
            short = _whole_runs(short, own_kw < share * counted_kw, counted_kw > 0)
        else:
            short &= nothing & runs.widened(nothing, 0, 1) & (flags.earlier(own_kw) <= 0)
        inspection.leave_out(row, low | short, "meter_low")


def _least(values: Floats) -> Floats:
    """Return the least of each interval and its two neighbours."""
    least: Floats = np.fmin(values, np.fmin(flags.earlier(values), np.append(values[1:], np.nan)))
    return least


def _whole_runs(proven: Mask, low: Mask, producing: Mask) -> Mask:
    """Add the adjoining intervals in which the power is as low, but too small to prove it."""
    return runs.holding(proven | (low & producing), proven)


def _reported_kw(inspection: Inspection) -> Floats:
    """Return the inverters' sum. While some are silent, the others' is still a floor."""
    known = [np.nan_to_num(power_kw) for power_kw in inspection.inverter_kw.values()]
    summed_kw = inspection.inverter_sum.value
    return np.where(np.isnan(summed_kw), sum(known, np.zeros(len(summed_kw))), summed_kw)


def _has_loads(inspection: Inspection, meter_kw: Floats, rating_kw: float) -> bool:
    """A meter with loads or a battery behind it is far from 0 on most nights."""
    at_night_kw = np.abs(meter_kw[inspection.elevation < -5])
    return bool(peers.median(at_night_kw) > 2 * _NIGHT_LOAD * rating_kw)


def usual_ratio(inspection: Inspection, meter_kw: Floats) -> float:
    """Return the meter's power over the inverters', in the intervals in which both are sound."""
    summed_kw = inspection.inverter_sum.value
    both = (summed_kw > _LOADED * (inspection.site.ac_rating_kw or 0)) & inspection.metered
    both &= meter_kw > 0
    ratio = float(peers.median(meter_kw[both] / summed_kw[both]))
    plausible = _PLAUSIBLE_RATIO[0] <= ratio <= _PLAUSIBLE_RATIO[1]
    return ratio if plausible and both.sum() >= _LEAST_COMPARISONS else 1.0
