"""A radiometer that no peer contradicts, held against both the clear sky and the plant's output.

Neither suffices alone: haze dims the sky, and a plant that falls short is what a test is to find.
Ratios are logarithms, and below 0 where the sensor reads too little.
"""

import numpy as np

from daqd.core.readings import Floats, Ints, Mask
from daqd.quality import peers, runs
from daqd.quality.crosscheck.inspection import Inspection
from daqd.quality.crosscheck.witnesses import USUAL_YIELD, Witnesses, log_ratio
from daqd.quality.findings.days import Days

_TOO_GOOD = float(np.log(USUAL_YIELD / 1.05))  # for a day, beside days with a usual yield
_IMPOSSIBLE = float(np.log(USUAL_YIELD / 1.3))  # even with the rear's light from snow
_GOOD = 0.055
_OFF_THE_SUN = -1.0
_POOR = float(np.log(USUAL_YIELD / 0.68))
_LASTING_MIN, _WEEK, _DULL_W_M2 = 60, 7, 100


def radiometers(inspection: Inspection, days: Days, witnesses: Witnesses) -> None:
    table = inspection.table
    # The horizontal sensors come last, since they are witnesses for the others.
    for rows in (*inspection.groups("poa_irradiance"), *inspection.groups("ghi", "dni")):
        lit = ~np.isnan(table.usable(rows)) & inspection.sun_up
        # Each is judged as it stood before any was left out, or the last would seem alone.
        checks = [
            _Radiometer(
                inspection, days, witnesses, row, peers.median(lit.sum(axis=0)[own] * 1.0) > 1
            )
            for row, own in zip(rows, lit, strict=True)
            if own.any()
        ]
        for each in checks:
            each.check()


class _Radiometer:
    def __init__(
        self, inspection: Inspection, days: Days, witnesses: Witnesses, row: int, has_peer: Mask
    ) -> None:
        self._inspection, self._days, self._witnesses = inspection, days, witnesses
        self._row, self._has_peer, self._sky = row, bool(has_peer), witnesses.sky(row)
        self._means, self._by_day = inspection.table.usable(row), witnesses.plant_by_day(row)
        # While a limit holds the plant, only its dim hours can show a sensor far too low.
        floor = log_ratio(self._means, witnesses.by_plant(row, limited=True), _DULL_W_M2)
        least = np.sort(days.by_day(floor), axis=1)[
            :, min(days.intervals_in(_LASTING_MIN), days.power.shape[1]) - 1
        ]
        self._by_day = np.where(np.isnan(self._by_day) & (least < _IMPOSSIBLE), least, self._by_day)
        # An error of the stated size must be found although neither witness is exact.
        self._limit = 2 / 3 * float(np.log1p(inspection.limits.lone_sensor_pct / 100))
        self._is_nip = inspection.table.channels[row].quantity == "dni"

    def _leave_out(self, where: Mask, cause: str) -> None:
        self._inspection.leave_out(self._row, where & self._inspection.sun_up, cause)

    def check(self) -> None:
        plant, sky = self._by_day, self._sky.by_day
        if np.isnan(plant).all():
            return
        # The days that both witnesses find the most plausible are the measure of the others.
        strangeness = np.nan_to_num(np.abs(sky), nan=1) * (not self._is_nip) + np.abs(plant) / 2
        # A day like no other may be the one on which a fault began.
        gaps = np.diff(np.sort(plant), prepend=-np.inf, append=np.inf)
        strangeness[np.argsort(plant)] += 0.1 * (np.fmin(gaps[:-1], gaps[1:]) > self._limit / 2)
        like = np.abs(plant - plant[np.nanargmin(strangeness)]) < self._limit / 2
        usual_plant = float(peers.median(plant[like]))
        clear = sky[like & ~np.isnan(sky)]
        usual_sky = float(np.percentile(clear, 75)) if clear.size else np.nan
        if self._is_off_throughout(usual_plant, usual_sky, like):
            self._leave_out(self._inspection.sun_up, "off_sky")
            return
        for sign in (-1, 1):
            self._steps(sign, usual_plant, np.nan_to_num(usual_sky))
        self._dips(usual_plant, np.nan_to_num(usual_sky))

    def _is_off_throughout(self, plant: float, sky: float, like: Mask) -> bool:
        """Direct light depends too much on the air for the clear sky to tell its scale."""
        if self._is_nip or not self._witnesses.is_rated:
            return False
        level = np.nan
        if self._witnesses.knows_plane(self._row):
            level = float(peers.median(self._witnesses.ghi_by_day(self._row)))
        if abs(level) < self._limit / 2:  # a horizontal sensor sees the same sky
            return False
        if np.isnan(sky):  # under clouds only that sensor can tell, and only roughly
            return (
                abs(level) > self._limit
                and level * plant > abs(level) * _GOOD
                and not self._has_peer
            )
        measured, sign = bool(self._sky.measured[like].any()), float(np.sign(sky))
        sky += self._sky.leeway[sign < 0]

        limit = self._limit * (1.5 if self._has_peer else 1)
        # Haze can dim a sky a little for weeks, but nothing makes it brighter.
        least_plant = _GOOD if -2 * limit < sky < 0 and not measured else -0.02
        if self._has_peer and not self._witnesses.knows_plane(self._row):
            least_plant = 2 * _GOOD  # a fitted plane alone is no match for two sensors

        def is_off(sky: float) -> bool:
            both = sign * sky + min(sign * plant, 1.5 * limit)
            borne_out = both > (1.5 if measured else 2) * limit and sign * plant > least_plant
            # Under a thin overcast, the plant would have to be a poor one for the sky to be right.
            return sign * sky > 0.9 * limit and borne_out and plant - sky < _POOR

        return is_off(sky) and (measured or is_off(sky - self._witnesses.climate(self._row)))

    def _steps(self, sign: int, usual_plant: float, usual_sky: float) -> None:
        """Leave out the days on which it has moved against both witnesses, in one direction."""
        plant, sky = sign * (self._by_day - usual_plant), sign * (self._sky.by_day - usual_sky)
        means, suggested = self._means, self._witnesses.by_plant(self._row)
        ratio = sign * (log_ratio(means, suggested, _DULL_W_M2) - usual_plant)
        level = self._witnesses.ghi_by_day(self._row)
        level = sign * (level - peers.median(level[np.abs(plant) < self._limit / 2]))
        least_sky = self._limit * (2 if self._is_nip else 0.8)
        for first, end in runs.bounds(~(plant < 0.7 * self._limit)).tolist():
            if not (moved := first + np.flatnonzero(plant[first:end] > self._limit)).size:
                continue
            size, clear = float(np.median(plant[moved])), sky[moved][~np.isnan(sky[moved])]
            if not self._witnesses.knows_plane(self._row):
                clear = self._beside_sound_days(sky, np.abs(plant) < self._limit / 2, moved)
            # Haze dims some days, so of a sensor that seems low the brightest one counts.
            by_sky = (
                float(np.median(clear) if sign > 0 else np.min(clear)) if clear.size else np.nan
            )
            if np.isnan(by_sky):
                by_sky = float(peers.median(level[moved]))
            shown = first + np.flatnonzero(~np.isnan(plant[first:end]))
            span = self._with_ends(shown[0], shown[-1] + 1, ratio - size / 2)
            if by_sky > least_sky and abs(by_sky - size) < 0.1 + size / 4:
                self._leave_out(span, "off_sky")
            elif sign < 0 and usual_plant - size < _TOO_GOOD and self._witnesses.is_rated:
                self._leave_out(span, "too_dim")

    @staticmethod
    def _beside_sound_days(sky: Floats, sound: Mask, moved: Ints) -> Floats:
        """Return those days' sky against the nearest sound ones, since a fitted plane drifts."""
        sound, moved = sound & ~np.isnan(sky), moved[~np.isnan(sky[moved])]
        if not sound.any():
            return sky[moved]
        nearest = runs.nearest(sound)[moved]
        against: Floats = (sky[moved] - sky[nearest])[np.abs(nearest - moved) <= 2 * _WEEK]
        return against

    def _with_ends(self, first: int, end: int, excess: Floats) -> Mask:
        """Return those days, and as much of the day before and after as shows the same fault."""
        days = self._days
        excess = np.nan_to_num(days.by_day(excess))
        span = np.zeros(excess.shape, bool)
        span[first:end] = True
        for day, step in ((first - 1, -1), (end, 1)):
            if 0 <= day < len(span):
                total = np.cumsum(np.append(0, excess[day, ::step]))
                span[day, ::step][: total.argmax()] = True
        return days.flat(span)

    def _dips(self, usual_plant: float, usual_sky: float) -> None:
        """Leave out the times at which it alone is dim."""
        inspection, days, limit = self._inspection, self._days, self._inspection.limits.shade_pct
        depth = -float(np.log1p(-limit / 100))
        means = inspection.table.usable(self._row)
        floor, free = (self._witnesses.by_plant(self._row, limited=each) for each in (True, False))
        ratio = log_ratio(means, floor)
        impossible = (ratio < _IMPOSSIBLE) & (ratio < usual_plant - 0.3) & self._witnesses.is_rated
        lasting = max(inspection.intervals_in(_LASTING_MIN), 2)

        clear = self._sky.clear_w_m2 * np.exp(usual_sky)
        plant_is_clear = np.abs(np.log(np.maximum(free, 1) / clear) + usual_plant) < depth
        # At a limit, the plant shows only that there was light enough for that.
        sunny = plant_is_clear | (np.isnan(free) & (floor * np.exp(usual_plant) > 0.6 * clear))
        # Beside a plant that is partly out, a sensor that keeps its usual ratio has not dipped.
        dip = sunny & (ratio < min(usual_plant, depth) - depth) & (log_ratio(means, clear) < -depth)
        dips, chances = (_nearby(days.by_day(mask) > 0) for mask in (dip, sunny))
        daily = (dips >= 2) & (dips >= 0.6 * chances)
        # A shadow wanders with the season, and passing clouds hide it but do not take it away.
        shaded = days.flat(daily) | runs.lasting(dip, lasting)
        self._leave_out(
            shaded | (runs.widened(shaded) & (ratio - usual_plant < -depth / 2)), "shaded"
        )
        proven = runs.lasting(impossible, lasting)
        if self._is_nip:  # a tracker that stops shows at once
            proven |= impossible & (ratio < _OFF_THE_SUN)
        dim = runs.holding(ratio < usual_plant - depth, proven)
        self._leave_out(dim, "too_dim")


def _nearby(by_day: Mask) -> Floats:
    """Return on how many days within a week that time of day is marked."""
    total = np.cumsum(np.pad(by_day, ((_WEEK + 1, _WEEK), (0, 0))), axis=0, dtype=float)
    count: Floats = total[2 * _WEEK + 1 :] - total[: -2 * _WEEK - 1]
    return count
