"""The true figures of a scene, and whether enough sound data remain to find them."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from tests.trial import physics
from tests.trial.instruments import COUNTER, METER, inverter_channels

RATIO, CAPACITY, ENERGY = "iec61724-1", "iec61724-2", "iec61724-3"
REGRESSION, CPV = "astm-e2848", "iec62670-2"
METHODS = RATIO, CAPACITY, ENERGY, REGRESSION, CPV
TOLERANCE = 0.03
MOST_LOST = 0.1  # of the clear-sky irradiation
# Readings scatter about a filter's bounds, so a count must be met with this much to spare.
SPARE_POINTS = 1.15


@dataclass
class Truth:
    figures: dict  # by dotted JSON key: (lowest, highest) of what is true
    index: float | None  # the figure over its target, which decides the verdict
    enough: bool


def _intervals(scene, values):
    """Return the ticks' values with a row for each interval."""
    design = scene.design
    return np.reshape(values, (-1, max(design.step_min, 15) // design.tick_min))


def _touched(scene, ticks):
    """Widen ticks to whole intervals."""
    rows = _intervals(scene, ticks)
    return np.repeat(rows.any(1), rows.shape[1])


def _poa_w_m2(scene):
    return physics.effective_w_m2(scene.design, scene.weather).mean(0)


def _group_lost(scene, group):
    """Return when a group lacks a sound sensor, or sound ones are no majority of the live."""
    channels = scene.sensors[group]
    if not channels:
        return scene.never()
    dead = np.array([_touched(scene, scene.dead[channel]) for channel in channels])
    wrong = np.array([_touched(scene, scene.wrong[channel]) for channel in channels]) & ~dead
    return (~dead & ~wrong).sum(0) <= wrong.sum(0)


def _unread(scene, channels):
    spoilt = [scene.dead[channel] | scene.wrong[channel] for channel in channels]
    return _touched(scene, np.any([scene.never(), *spoilt], axis=0))


def _inverters_unread(scene):
    units = range(scene.design.inverters)
    return _unread(scene, [c for unit in units for c in inverter_channels(scene.design, unit)])


def _power_lost(scene):
    if scene.design.meter == "none":
        return _inverters_unread(scene)
    return _unread(scene, [COUNTER if scene.design.meter == "counter" else METER])


def _weather_lost(scene, thermal):
    groups = [*scene.design.planes, "rear", *["air", "wind"] * thermal]
    return np.any([_group_lost(scene, group) for group in groups], axis=0)


def _any_input_lost(scene):
    return _weather_lost(scene, thermal=True) | _power_lost(scene) | _inverters_unread(scene)


def _season(scene):
    """Return the least irradiance and points of IEC 61724-2, Table 2; the harder at a border."""
    rows = set()
    for days in (0, scene.design.days):
        day = scene.design.first_day + timedelta(days + 183 * (scene.design.latitude < 0))
        date = day.month * 100 + day.day
        starts = [(1122, 450, 20), (922, 550, 40), (324, 650, 60), (122, 550, 30), (0, 450, 20)]
        rows.add(next(row[1:] for row in starts if date >= row[0]))
    return max(rows)


def _free(scene, output):
    """Return the intervals in which every inverter tracks, clear of any limit."""
    design, operation = scene.design, scene.operation
    near_top = output.inverter_kw > 0.97 * operation.ceiling * design.ac_kw / len(operation.running)
    limit_kw = np.minimum(operation.cap_kw, design.export_limit_kw or np.inf)
    held = (near_top | (output.inverter_kw <= 0)).any(0) | (output.meter_kw > 0.97 * limit_kw)
    return ~_intervals(scene, held | operation.excused | (operation.uncovered < 1)).any(1)


def choose_conditions(scene):
    """Return conditions amid the healthy plant's bright, unconstrained intervals, or None."""
    weather = scene.weather
    poa, air, wind = (
        _intervals(scene, values).mean(1)
        for values in (_poa_w_m2(scene), weather.air_c, weather.wind_m_s)
    )
    free = _free(scene, scene.healthy)
    bright = free & (poa >= _season(scene)[0])
    if bright.sum() < 10:
        return None
    irradiance = round(np.percentile(poa[bright], 40), -1)
    near = free & (abs(poa / irradiance - 1) <= 0.2)
    return {
        "irradiance": float(irradiance),
        "ambient_temperature": round(float(air[near].mean()), 1),
        "wind_speed": round(float(wind[near].mean()), 1),
    }


def points_over_needed(scene, output, conditions):
    """Return, for each capacity test, its sound points as a multiple of those that it needs."""
    weather, design = scene.weather, scene.design
    lost = _any_input_lost(scene)
    sound = _free(scene, output) & ~_intervals(scene, lost).any(1)
    poa, air, wind = (
        _intervals(scene, values).mean(1)
        for values in (_poa_w_m2(scene), weather.air_c, weather.wind_m_s)
    )
    day, relative = _intervals(scene, weather.day)[:, 0], poa / conditions["irradiance"]
    steady = abs(np.diff(air, prepend=air[0])) <= 4
    if design.step_min < 15:
        for values in (*weather.poa.values(), output.meter_kw):
            rows = values.reshape(len(poa), 15 // design.step_min, -1).mean(2)
            steady &= rows.std(1, ddof=1) <= 0.045 * rows.mean(1)
    least_w_m2, needed = _season(scene)
    table_1 = sound & steady & (relative <= 1.2) & (wind >= 0.5) & (wind <= 15) & (air >= -10)
    table_2 = table_1 & (poa >= least_w_m2) & (air <= 50)
    band = sound & (abs(relative - 1) <= 0.2) & ~_intervals(scene, scene.model_shade).any(1)
    quarters = table_2.sum() * max(design.step_min, 15) / 15
    return {
        CAPACITY: quarters / needed if len(set(day[table_2])) >= 2 else 0,
        REGRESSION: band.sum() / 50 if len(set(day[band])) >= 3 else 0,
    }


def target_ratio(scene):
    """Return the PR of the plant at 100 % of its target, in this weather and without faults."""
    normal = physics.Operation.normal(scene.design, scene.size)
    meter_kw = physics.operate(scene.design, scene.weather, normal, 1).meter_kw
    poa_w_m2 = _poa_w_m2(scene)
    lit = poa_w_m2 >= 20
    return round(float(meter_kw[lit].sum() / (scene.design.dc_kw * poa_w_m2[lit].sum() / 1000)), 3)


def _of_sums(scene, key, measured_kw, reference_kw, counted, target, thermal=False):
    """Return the truth of a ratio of energies.

    The methods leave a gap out of both sides. So where one is small enough to allow a verdict,
    the figure without it is true as well. A standstill that was measured is never a gap.
    """
    power_lost = _power_lost(scene)
    lost = _weather_lost(scene, thermal) | power_lost
    clear = scene.weather.clear_ghi
    lost_share = clear[lost].sum() / clear.sum()
    kept = ~lost | (~scene.operation.running.any(0) & ~power_lost)
    spans = [counted, counted & kept] if lost_share < 1.2 * MOST_LOST else [counted]
    ratios = [float(measured_kw[ticks].sum() / reference_kw[ticks].sum()) for ticks in spans]
    enough = lost_share < 0.9 * MOST_LOST and not scene.in_doubt
    index = ratios[0] / target if target and np.ptp(ratios) < 0.005 else None
    return Truth({key: (min(ratios), max(ratios))}, index, enough)


def constrained_target_kw(design):
    return round(float(physics.metered_kw(design, design.ac_kw)), 1)


def truths(scene, output, conditions, ratio):
    """Return the truth of each method that applies. `ratio` is the agreed PR."""
    design, operation, meter_kw = scene.design, scene.operation, output.meter_kw
    poa_w_m2 = _poa_w_m2(scene)
    nominal_kw = design.dc_kw * poa_w_m2 / 1000
    if design.is_cpv:
        counted = ~operation.external
        return {CPV: _of_sums(scene, "performance_ratio", meter_kw, nominal_kw, counted, None)}

    available_kw = physics.expected_kw(design, scene.weather, operation.running, ratio)
    curtailed = operation.excused & output.throttled
    available_kw = np.where(curtailed, np.minimum(available_kw, meter_kw), available_kw)
    thermal = design.energy_model == "pvlib"
    results = {
        RATIO: _of_sums(scene, "performance_ratio", meter_kw, nominal_kw, poa_w_m2 >= 20, ratio),
        ENERGY: _of_sums(
            scene, "in_service_index", meter_kw, available_kw, poa_w_m2 > 0, 1, thermal
        ),
    }

    points = points_over_needed(scene, output, conditions)
    enough = {name: count >= SPARE_POINTS and not scene.in_doubt for name, count in points.items()}
    power_kw = physics.capacity_kw(design, conditions, design.performance)
    target_kw = physics.capacity_kw(design, conditions, 1)
    index = power_kw / target_kw
    if scene.has_constrained_target:
        lost = _any_input_lost(scene)
        saturated = _intervals(scene, output.clipped.all(0) & ~lost).all(1)
        # A target without points is not judged.
        index = min(index, operation.ceiling.max()) if saturated.sum() >= 8 else None
    figures = {"unconstrained.power_kw": (power_kw, power_kw)}
    results[CAPACITY] = Truth(figures, index, enough[CAPACITY])

    if scene.tests_one_inverter:
        power_kw = physics.capacity_kw(design, conditions, design.performance, one_inverter=True)
        target_kw /= design.inverters
    index = power_kw / target_kw
    figures = {"measured.power_kw": (power_kw, power_kw), "capacity_ratio": (index, index)}
    results[REGRESSION] = Truth(figures, index, enough[REGRESSION])
    return results
