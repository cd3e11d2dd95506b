"""What the clear sky and the plant's output say that a radiometer should read."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from daqd.core.readings import Floats, Mask
from daqd.quality import flags, fusion, peers
from daqd.quality.clear_sky import ClearSky
from daqd.quality.crosscheck.inspection import Inspection
from daqd.quality.findings.days import Days
from daqd.quality.operation import operation_of
from daqd.site.arrays import Array, Tracker

# A plant's power over its DC rating times the irradiance, at 25 °C. Ratios of a reading to what
# the plant's output suggests are logarithms, and 0 at the usual yield.
USUAL_YIELD = 0.86
BRIGHT_W_M2 = 300

_USUAL_DC_OVER_AC, _USUAL_PER_C, _USUAL_AIR_C, _RISE_C_PER_W_M2 = 1.25, -0.37, 20, 0.028
_USUAL_BIFACIALITY = 0.7
_HIGH_SUN_DEG, _CLEAR_MIN, _CLEAR_WITHIN, _CALM = 12, 150, 0.045, 0.1
_OVERCAST, _DIFFUSE_GAIN = 0.35, 0.96  # a sky without a beam: of the clear one; on a tilted plane
_FITTED_DAYS = 10
_LEVEL = Array(dc_rating_kw=1)


def log_ratio(values: Floats, reference: Floats, least: float = BRIGHT_W_M2) -> Floats:
    """NaN unless one of the two is bright. A dark reading gives a finite ratio."""
    bright = (np.maximum(values, reference) >= least) & (reference > 0)
    ratio: Floats = np.log(np.maximum(values, 1) / np.where(bright, reference, np.nan))
    return ratio


@dataclass(frozen=True)
class Sky:
    """One radiometer against the clear sky. Ratios are logarithms."""

    clear_w_m2: Floats  # in its plane; NaN while the sun is low
    by_day: Floats  # its ratio to that; NaN unless the day is clear
    leeway: tuple[float, float]  # what the other planes that fit would add to those ratios
    measured: Mask  # by day: a horizontal sensor has told how clear it was


class Witnesses:
    def __init__(self, inspection: Inspection, days: Days) -> None:
        self._inspection, self._days, self._site = inspection, days, inspection.site
        self._concentrator_kw = inspection.scope.concentrator_kw
        self._skies: dict[int, Sky] = {}
        self.is_rated = bool(self._concentrator_kw or self._site.dc_rating_kw)

    @cached_property
    def _sky(self) -> ClearSky:
        return ClearSky.at(self._site.place, self._inspection.middles)

    @cached_property
    def _suggested(self) -> tuple[Floats, Mask]:
        """The irradiance that the output takes at the usual yield, and where nothing limits it."""
        inspection, site = self._inspection, self._site
        power = inspection.power().backed_by(inspection.inverter_sum)
        if self._concentrator_kw:
            output_kw = np.where(power.known, power.value, inspection.output_kw())
            return output_kw / self._concentrator_kw / USUAL_YIELD * 1000, output_kw > 0
        rating_kw = site.dc_rating_kw or _USUAL_DC_OVER_AC * (site.ac_rating_kw or np.nan)
        irradiance = power.value / rating_kw / USUAL_YIELD * 1000
        air_c = inspection.weather("ambient_temperature")
        usual_c = np.nan_to_num(peers.median(air_c), nan=_USUAL_AIR_C)
        air_c = np.where(np.isnan(air_c), usual_c, air_c)
        per_c = (site.plant.temperature_coefficient_pct_per_c or _USUAL_PER_C) / 100
        cell_c = air_c + _RISE_C_PER_W_M2 * np.clip(1.1 * irradiance, 0, 1200)
        irradiance /= 1 + per_c * (cell_c - 25)
        rear = inspection.weather("rear_irradiance")
        rear_share = peers.median(rear / np.where(irradiance > BRIGHT_W_M2, irradiance, np.nan))
        irradiance *= 1 - _USUAL_BIFACIALITY * np.clip(np.nan_to_num(rear_share), 0, 0.3)
        free = operation_of(inspection).unconstrained & (power.flags & flags.STEADY == 0)
        return irradiance, free

    def quantity_of(self, row: int) -> str:
        return self._inspection.table.channels[row].quantity

    def knows_plane(self, row: int) -> bool:
        return self._plane_of(row) is not None

    def by_plant(self, row: int, *, limited: bool = False) -> Floats:
        """Return the irradiance on a sensor's plane that the plant's output suggests.

        With `limited`, also where something holds the plant back, and that is only a floor.
        """
        site, channel = self._site, self._inspection.table.channels[row]
        irradiance, free = self._suggested
        irradiance = irradiance if limited else np.where(free, irradiance, np.nan)
        if self._concentrator_kw or channel.quantity == "dni":
            return irradiance + (
                0 if self._concentrator_kw and channel.quantity == "dni" else np.nan
            )
        if channel.quantity != "poa_irradiance":
            return self._on_level_ground(irradiance)
        own = [name for name in site.planes if channel.id in site.arrays[name].sensors]
        own = [
            n
            for n in site.planes
            if any(peers.planes(site)[n] == peers.planes(site)[o] for o in own)
        ]
        for name, plane in fusion.planes(self._inspection.table, site).items() if own else ():
            irradiance = irradiance - (0 if name in own else site.planes[name] * plane.value)
        return irradiance / (sum(site.planes[name] for name in own) or 1)

    def _on_level_ground(self, irradiance: Floats) -> Floats:
        """Only the light of a clear sky can be turned from one plane to another."""
        arrays = list(self._site.arrays.values())
        if not arrays or not all(array.is_oriented for array in arrays):
            return irradiance * np.nan
        clear = self._sky.on_all(arrays)
        sunny = (irradiance > 0.75 * clear) & (clear > BRIGHT_W_M2)
        level: Floats = irradiance * self._sky.ghi / np.where(sunny, clear, np.nan)
        return level

    def plant_by_day(self, row: int) -> Floats:
        ratio = log_ratio(self._inspection.table.usable(row), self.by_plant(row))
        return self._days.daily_median(self._days.by_day(ratio), 120)

    def ghi_by_day(self, row: int) -> Floats:
        """Return its ratio to the horizontal sensors, roughly turned into its plane, in any sky."""
        table, level = self._inspection.table, self._inspection.weather("ghi")
        if self.quantity_of(row) != "poa_irradiance":
            level = level * np.nan
        clear_ghi = np.maximum(self._sky.ghi, 1)
        direct = np.clip((level / clear_ghi - _OVERCAST) / (1 - _OVERCAST), 0, 1)
        gain = _DIFFUSE_GAIN + direct * (self.sky(row).clear_w_m2 / clear_ghi - _DIFFUSE_GAIN)
        return self._days.daily_median(
            self._days.by_day(log_ratio(table.usable(row), level * gain)), 120
        )

    def sky(self, row: int) -> Sky:
        if row not in self._skies:
            self._skies[row] = self._against_sky(row)
        return self._skies[row]

    def _against_sky(self, row: int) -> Sky:
        table, leeway = self._inspection.table, (0.0, 0.0)
        if (quantity := table.channels[row].quantity) == "dni":
            clear = self._sky.dni
        elif plane := _LEVEL if quantity != "poa_irradiance" else self._plane_of(row):
            clear = self._sky.on(plane)
        else:
            clear, leeway = self._fitted(row)
        high = (self._inspection.elevation > _HIGH_SUN_DEG) & (clear > BRIGHT_W_M2)
        clear = np.where(high, clear, np.nan)
        by_day = self._clear_level(self._calm(row), clear)
        measured = np.zeros(len(by_day), bool)
        if quantity == "poa_irradiance" and (rows := table.where("ghi")):
            level = peers.median(np.array([self.sky(each).by_day for each in rows]))
            measured = (np.abs(level) < 0.2) & ~np.isnan(by_day)
            by_day = by_day - np.where(measured, level, 0)
        return Sky(clear, by_day, leeway, measured)

    def _calm(self, row: int) -> Floats:
        """Return the means that no passing cloud has touched."""
        means, table = self._inspection.table.usable(row), self._inspection.table
        most = _CALM * max(1, self._inspection.grid.length_ms / 900_000)
        return np.where((table.std[row] > most * means) | (means <= 0), np.nan, means)

    def _clear_level(self, calm: Floats, clear: Floats) -> Floats:
        """A day is clear if half of its high sun, and 2½ hours, keep one ratio to the clear sky."""
        days = self._days
        ratio = days.by_day(np.log(calm / clear))
        level = days.daily_median(ratio)
        near = np.sum(np.abs(ratio - level[:, None]) < _CLEAR_WITHIN, axis=1)
        due = np.sum(~np.isnan(days.by_day(clear)), axis=1)
        return np.where((near >= days.intervals_in(_CLEAR_MIN)) & (near >= due / 2), level, np.nan)

    def _plane_of(self, row: int) -> Array | None:
        channel, planes = self._inspection.table.channels[row], peers.planes(self._site)
        facing = peers.orientation(self._site, channel)
        arrays = (a for n, a in self._site.arrays.items() if facing in (None, planes[n]))
        return next((array for array in arrays if array.is_oriented), None)

    def _fitted(self, row: int) -> tuple[Floats, tuple[float, float]]:
        """Return the clear sky on the plane that fits the smoothest days best, and the leeway."""
        days, high = self._days, self._inspection.elevation > _HIGH_SUN_DEG
        calm = days.by_day(np.where(high, self._calm(row), np.nan))
        jitter = np.nansum(np.abs(np.diff(calm, 2)), axis=1) / (np.nansum(calm, axis=1) + 1)
        seen = np.sum(~np.isnan(calm), axis=1) / (np.nansum(days.by_day(high), axis=1) + 1)
        chosen = np.argsort(jitter + 1 - seen, kind="stable")[:_FITTED_DAYS]
        times = days.start + days.length_ms // 2 + days.length_ms * np.arange(calm.size)
        sky = ClearSky.at(self._site.place, times.reshape(calm.shape)[chosen].ravel())
        planes = _usual_planes(self._site.place.latitude >= 0)
        clear = np.array([sky.on(plane) for plane in planes]).reshape(len(planes), len(chosen), -1)
        ratios = np.log(calm[chosen] / np.maximum(clear, 1))
        levels = peers.median(ratios, 2)
        # The worst quarter of a day is spared, for it may be shade.
        misfits = np.sort(np.abs(ratios - levels[..., None]), axis=2)
        kept = np.arange(calm.shape[1]) < 0.75 * np.sum(~np.isnan(calm[chosen]), axis=1)[:, None]
        misfit = np.sum(misfits, axis=2, where=kept) / np.maximum(kept.sum(axis=1), 1)
        misfit[:, kept.sum(axis=1) < days.intervals_in(_CLEAR_MIN)] = 1
        clearest = np.argsort(misfit.min(axis=0), kind="stable")[: -(-len(chosen) // 4)]
        overall = misfit[:, clearest].mean(axis=1)
        best = int(overall.argmin())
        others = np.nan_to_num(levels - levels[best])[overall <= 1.5 * overall[best] + 0.004]
        shifts = others[:, clearest].mean(axis=1)
        return self._sky.on(planes[best]), (float(shifts.min()), float(shifts.max()))

    def climate(self, row: int) -> float:
        """Return the place's usual clear sky over the one assumed, as a logarithm.

        That takes pvlib's maps of haze and of altitude, so it is asked only about a suspect.
        """
        import pandas
        from pvlib import clearsky, location

        place, sky = self._site.place, self.sky(row)
        times, where = (
            self._inspection.middles[~np.isnan(sky.clear_w_m2)],
            (place.latitude, place.longitude),
        )
        moments = pandas.to_datetime(times, unit="ms", utc=True)
        turbidity = clearsky.lookup_linke_turbidity(moments, *where).to_numpy()
        if "altitude_m" not in place.model_fields_set:
            place = place.model_copy(update={"altitude_m": location.lookup_altitude(*where)})
        plane = self._plane_of(row) or _LEVEL
        usual = ClearSky.at(place, times, turbidity).on(plane).sum()
        return float(np.log(usual / ClearSky.at(self._site.place, times).on(plane).sum()))


@cache
def _usual_planes(north: bool) -> list[Array]:
    turns = (0, *(sign * turn for turn in (8, 16, 30, 45, 60, 90) for sign in (1, -1)))
    fixed = [
        Array(dc_rating_kw=1, tilt_deg=tilt, azimuth_deg=(180 * north + turn) % 360)
        for tilt in (10, 20, 30, 40)
        for turn in turns
    ]
    trackers = [Tracker(), Tracker(ground_coverage=0.3), Tracker(ground_coverage=0.45)]
    moving = [Array(dc_rating_kw=1, tracker=tracker) for tracker in trackers]
    return [_LEVEL, *fixed, *moving, Array(dc_rating_kw=1, two_axis=True)]
