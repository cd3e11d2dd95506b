"""Radiometers against their peers over whole days, and against the dark of the night.

Ratios are logarithms.
"""

import numpy as np

from daqd.core.readings import Floats, Mask
from daqd.core.times import DAY_MS
from daqd.quality import peers, runs
from daqd.quality.crosscheck.inspection import Inspection
from daqd.quality.crosscheck.witnesses import BRIGHT_W_M2, Witnesses, log_ratio
from daqd.quality.findings import drift, night
from daqd.quality.findings.days import Days

CLEANED_FOR_MS = 30 * DAY_MS  # how long before a period a logged cleaning still counts

_MATTERS = 0.02  # of the usual irradiance, an offset
_DAYLIGHT_W_M2 = 20
_SKY_TELLS = 0.12  # the least gap between two sensors that the clear sky can decide
_NIPS_APART = 0.1
_REAR_APART = float(np.log(1.3))  # how far apart rear sensors can be for their places alone
_REAR_SHARE = (0.012, 0.7)  # of the front, in sunshine
_THAW_C, _SEASON_DAYS = 5, 28


def night_offsets(inspection: Inspection, days: Days, witnesses: Witnesses) -> None:
    table = inspection.table
    for row in table.where("poa_irradiance", "rear_irradiance", "ghi", "dni"):
        if (series := days.series.get(table.channels[row].id)) is None:
            continue
        nightly = night.by_night(days, series)
        nightly = nightly[runs.nearest(~np.isnan(nightly))]
        front = table.channels[row].quantity != "rear_irradiance"
        means = table.usable(row) if front else inspection.brightest()
        lit = means[inspection.sun_up & (means > _DAYLIGHT_W_M2)]
        least = max(inspection.limits.night_offset, _MATTERS * lit.mean() if lit.size else 0)
        off = np.abs(nightly) > least
        if (
            (nightly[off] > 0).any()
            and front
            and _is_stray_light(inspection, witnesses, row, nightly)
        ):
            off &= nightly < 0
        inspection.leave_out(row, days.flat(off) & inspection.sun_up, "offset")


def _is_stray_light(
    inspection: Inspection, witnesses: Witnesses, row: int, nightly: Floats
) -> bool:
    """A lamp that burns at night adds nothing by day: the sensor then comes down to 0 at dusk."""
    means, suggested = inspection.table.usable(row), witnesses.by_plant(row)
    dim = (suggested > _DAYLIGHT_W_M2) & (suggested < BRIGHT_W_M2) & ~np.isnan(means)
    if dim.sum() < 6 or np.ptp(suggested[dim]) < BRIGHT_W_M2 / 3:
        return False
    return bool(np.polyfit(suggested[dim], means[dim], 1)[1] < np.nanmax(nightly) / 3)


def by_day(inspection: Inspection, days: Days, witnesses: Witnesses) -> None:
    """Leave out a sensor for the days on which its ratio to its peers is off, in steady sun."""
    table, limit = inspection.table, float(np.log1p(inspection.limits.drift_pct / 100))
    for rows in inspection.groups("poa_irradiance", "ghi", "dni"):
        if len(rows) < 2:
            continue
        means, std = days.by_day(table.usable(rows)), days.by_day(table.std[rows])
        levels: Floats = np.log(drift.daily_ratios(days, means, std))
        # A day without steady sun is taken to be like the nearest that has some.
        present = np.any(~np.isnan(means) & (days.elevation > 0), axis=2)
        levels = np.where(
            present, levels[:, runs.nearest(np.sum(~np.isnan(levels), axis=0) > 0)], np.nan
        )
        apart, has_majority = _vote(levels, limit)
        outvoted, split = apart & has_majority, apart.any(axis=0) & ~has_majority
        soiled, unsure = _after_cleaning(inspection, days, rows, levels, limit)
        settled = soiled.any(axis=0)
        split, outvoted = (split | unsure) & ~settled, outvoted & ~settled & ~unsure
        agreed = ~apart.any(axis=0) & (np.sum(~np.isnan(levels), axis=0) > 1)
        for first, end in runs.bounds(split & ~unsure).tolist():
            for day, wrong in _borne_out(witnesses, rows, levels, agreed, range(first, end), limit):
                outvoted[:, day], split[day] = wrong, False
        for at, row in enumerate(rows):
            for cause, off in (
                ("soiled", soiled[at]),
                ("outvoted", outvoted[at]),
                ("disputed", split),
            ):
                inspection.leave_out(row, days.flat(off) & inspection.sun_up, cause)


def _vote(levels: Floats, limit: float) -> tuple[Mask, Mask]:
    """Return who is apart, as [sensor, day], and the days on which a majority is not."""
    count, middle = np.sum(~np.isnan(levels), axis=0), peers.median(levels)
    apart = np.abs(levels - middle) * np.where(count == 2, 2, 1) > limit
    return apart, 2 * apart.sum(axis=0) < count


def _after_cleaning(
    inspection: Inspection, days: Days, rows: list[int], levels: Floats, limit: float
) -> tuple[Mask, Mask]:
    """Return who is dirtier than one that was cleaned, and the days on which that is unsure."""
    number = np.arange(levels.shape[1])
    cleaned = np.full(levels.shape, -np.inf)  # the day of each sensor's last cleaning
    for entry in inspection.logbook:
        for at, row in enumerate(rows):
            own = entry.kind == "cleaning" and entry.target == inspection.table.channels[row].id
            if own and entry.period.end > inspection.grid.start - CLEANED_FOR_MS:
                day = (entry.period.end - days.start) // DAY_MS
                cleaned[at] = np.where(number >= day, np.maximum(cleaned[at], day), cleaned[at])
    soiled, unsure = np.zeros(levels.shape, bool), np.zeros(len(number), bool)
    for at in np.flatnonzero(np.isfinite(cleaned).any(axis=1)).tolist():
        dirtier = (cleaned < cleaned[at] - 1) & (levels < levels[at] - limit)
        if not (found := np.flatnonzero(dirtier.any(axis=0))).size:
            continue
        others = np.flatnonzero(dirtier.any(axis=1))
        lead = levels[at] - peers.median(levels[others])
        before = number < cleaned[at, found[0]]
        lead_before = peers.median(lead[before & (number >= cleaned[at, found[0]] - 3)])
        if lead_before > limit and not np.isfinite(cleaned[at, before]).any():
            unsure |= dirtier.any(axis=0)  # it read as high when it was dirty
            continue
        soiled |= dirtier
        if peers.median(lead[found[:3]]) - lead_before > limit:  # so it had been as dirty as they
            since = max(cleaned[[at, *others]][:, before].max(), -1)
            soiled[[at, *others]] |= before & (number > since) & (lead < limit)
    return soiled, unsure


def _borne_out(
    witnesses: Witnesses, rows: list[int], levels: Floats, agreed: Mask, span: range, limit: float
) -> list[tuple[int, Mask]]:
    """Return each day of a dispute on which the witnesses bear one sensor out, and who is wrong.

    The plant can speak for the brighter sensor by itself, if it keeps the ratio that it had while
    the sensors agreed. For the dimmer one the sky must speak too, or dirt on both would win.
    """
    plant = np.array([witnesses.plant_by_day(row) for row in rows])
    sky = np.array([witnesses.sky(row).by_day for row in rows])
    usual_plant, usual_sky = (peers.median(each[:, agreed].ravel()) for each in (plant, sky))
    measured = any(witnesses.sky(row).measured[span].any() for row in rows)
    found, nips = [], witnesses.quantity_of(rows[0]) == "dni"
    for day in span:
        level = levels[:, day]
        alike = [d for d in span if np.nanmax(np.abs(levels[:, d] - level), initial=0) < limit]
        by_plant, by_sky = (peers.median(each[:, alike], 1) for each in (plant, sky))
        gaps = np.sort(np.abs(level[:, None] - level), axis=1)[:, 1]  # to the nearest other
        sky_agrees = np.abs(by_sky - np.nan_to_num(usual_sky)) < gaps / 3
        sky_agrees &= gaps > (1.5 * limit if measured else _SKY_TELLS)
        if np.isnan(usual_plant):
            right = sky_agrees & ~(np.abs(by_plant) > np.fmin.reduce(np.abs(by_plant)))
        else:
            right = np.abs(by_plant - usual_plant) < gaps / 3
            right &= sky_agrees | (level == np.nanmax(level))
        if nips and not right.any():  # IEC 62670-2, Annex A, unless that one outshines the sky
            right = (level == np.nanmax(level)) & (gaps > _NIPS_APART) & ~(by_sky > _NIPS_APART)
        if right.sum() == 1:
            found.append((day, ~right))
    return found


def too_dim(inspection: Inspection, witnesses: Witnesses, rows: list[int]) -> Mask:
    """Return where a sensor is dimmer than a peer, and too dim for what the plant makes."""
    means = inspection.table.usable(rows)
    brightest = np.fmax.reduce(means, axis=0)
    gaps = np.log(np.maximum(brightest, 1) / np.maximum(means, 1))
    if inspection.table.channels[rows[0]].quantity == "dni":
        return np.asarray(gaps > 0)  # IEC 62670-2, Annex A
    if inspection.table.channels[rows[0]].quantity not in ("poa_irradiance", "ghi"):
        return np.zeros(means.shape, bool)
    free, floor = (witnesses.by_plant(rows[0], limited=each) for each in (False, True))
    agreed = (np.nansum(gaps, axis=0) < 0.04) & (np.sum(~np.isnan(means), axis=0) > 1)
    short = peers.median(log_ratio(brightest, free)[agreed]) - log_ratio(means, floor)
    wrong: Mask = (gaps > 0.04) & (short > np.where(np.isnan(free), 0.05, 2 / 3 * gaps))
    return wrong


def rear(inspection: Inspection, days: Days, witnesses: Witnesses) -> None:
    """Rear sensors are held to their usual ratio, to each other and to the front."""
    table, limit = inspection.table, float(np.log1p(inspection.limits.disagree_rear_pct / 100))
    front = inspection.brightest()
    front = np.where(front > peers.COMPARED_FROM_W_M2, front, np.nan)
    for rows in inspection.groups("rear_irradiance"):
        shares = days.by_day(np.log(np.maximum(table.usable(rows), 1) / front))
        daily = np.array([days.daily_median(share) for share in shares])
        for row, share in zip(rows, daily, strict=True):
            off = (share < np.log(_REAR_SHARE[0])) | (share > np.log(_REAR_SHARE[1]))
            inspection.leave_out(row, days.flat(off) & inspection.sun_up, "range")
        if len(rows) == 1:
            _lone_rear(inspection, days, witnesses, rows[0])
            continue
        shares = days.by_day(np.log(np.maximum(table.usable(rows), 1) / front))
        against = np.array([days.daily_median(s - peers.median(shares)) for s in shares])
        spread = np.fmax.reduce(against, axis=0) - np.fmin.reduce(against, axis=0)
        spread[np.sum(~np.isnan(against), axis=0) < 2] = np.nan
        closest = spread < np.fmin.reduce(spread) + limit / 2
        most = _REAR_APART / (2 if len(rows) == 2 else 1)
        usual = np.clip(np.nan_to_num(peers.median(against[:, closest], 1)), -most, most)
        levels = (against - usual[:, None])[:, runs.nearest(~np.isnan(spread))]
        apart, has_majority = _vote(np.where(np.isnan(daily), np.nan, levels), limit)
        # Of two, the front shows which has moved since they were closest.
        moved = np.abs(daily - peers.median(daily[:, closest], 1)[:, None])
        blamed = apart & (has_majority | (moved > limit) & (moved > 3 * np.fmin.reduce(moved, 0)))
        split = apart.any(axis=0) & ~blamed.any(axis=0)
        for at, row in enumerate(rows):
            inspection.leave_out(row, days.flat(blamed[at]) & inspection.sun_up, "outvoted")
            inspection.leave_out(row, days.flat(split) & inspection.sun_up, "disputed")
        _rear_dips(inspection, days, rows, front, usual, limit)


def _rear_dips(
    inspection: Inspection, days: Days, rows: list[int], front: Floats, usual: Floats, limit: float
) -> None:
    """Leave out one that is far under its peers and its own share of the front, for an hour."""
    shares = np.log(np.maximum(inspection.table.usable(rows), 1) / front) - usual[:, None]
    for row, share in zip(rows, shares, strict=True):
        dim = (share < np.fmax.reduce(shares, axis=0) - 2 * limit) & (
            share < peers.median(share) - limit
        )
        inspection.leave_out(row, runs.lasting(dim, max(days.intervals_in(60), 2)), "outvoted")


def _lone_rear(inspection: Inspection, days: Days, witnesses: Witnesses, row: int) -> None:
    """Under a clear sky, only snow changes its share of the front's irradiance much."""
    table, air_c = inspection.table, inspection.weather("ambient_temperature")
    fronts, front = table.where("poa_irradiance"), inspection.brightest()
    if not fronts or not peers.median(air_c) > _THAW_C:
        return
    clearness = log_ratio(front, witnesses.sky(fronts[0]).clear_w_m2)
    clear = clearness > peers.median(witnesses.sky(fronts[0]).by_day) - 0.1
    shares = days.by_day(
        np.where(clear, np.log(np.maximum(table.usable(row), 1) / np.maximum(front, 1)), np.nan)
    )
    blocks = np.array_split(shares, -(-len(shares) // _SEASON_DAYS))
    moved = days.daily_median(np.concatenate([b - peers.median(b) for b in blocks]))
    off = (np.abs(moved) > np.log(1.35))[runs.nearest(~np.isnan(moved))]
    inspection.leave_out(row, days.flat(off) & inspection.sun_up, "rear_share")
