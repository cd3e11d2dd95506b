"""Sensors in one interval: dead, out of range, apart from their peers, or failing a DAS check."""

from collections.abc import Iterator

from daqd.core.channels import Channel
from daqd.monitor.alarms.scene import HIGH_SUN_DEG, WORK, Scene, family, is_sensor
from daqd.monitor.alarms.verdicts import UNKNOWN, WELL, Cause, Verdict, well_if
from daqd.quality import peers
from daqd.quality.filters import POWERS
from daqd.site import Site
from daqd.store.alarms import Key

CHECK_IT = "Check the sensor and its wiring."

_NIGHT_OFFSET_W_M2 = -30  # a thermopile under a cold sky, which is for the findings to judge
_NIGHT_LOAD = -0.05  # of the rating: transformers and heaters
_TELLING_W_M2 = 200  # in less light even a covered sensor is near its peers
_PRODUCING = 0.1  # of the rating


def rating_kw(site: Site, channel: Channel) -> float | None:
    inverter = site.inverters.get(channel.inverter or "")
    own = inverter and channel.quantity != "ac_power"
    return inverter.ac_rating_kw if inverter and own else site.ac_rating_kw


def bounds(site: Site, channel: Channel) -> list[float] | None:
    """What a working sensor can read."""
    limits = site.thresholds
    if channel.quantity in POWERS:
        rating = rating_kw(site, channel)
        return [share * rating for share in limits.power_range] if rating else None
    if family(channel) == "irradiance":
        return limits.irradiance_range
    return getattr(limits, f"{channel.quantity.partition('_')[0]}_range", None)


def judge(scene: Scene) -> Iterator[tuple[Key, Verdict]]:
    channels = [scene.channels[id_] for id_ in scene.rows]
    for channel in channels:
        flags, excused = scene.flags[channel.id], scene.work.on(channel)
        if is_sensor(channel) or channel.quantity in POWERS:
            blind = excused or "missing" in flags or scene.rows[channel.id].mean is None
            yield ("sensor_range", channel.id), UNKNOWN if blind else _range(scene, channel)
            if channel.role != "monitor":  # a reference source is meant to stand still
                yield ("sensor_dead", channel.id), UNKNOWN if blind else _dead(scene, channel)
        if "das_failed" in flags and not excused:
            message = f"{channel.id} fails a running DAS check. `daqd explain` gives the figures."
            yield ("das_check", channel.id), Cause(message)
        elif excused or "missing" in flags:
            yield ("das_check", channel.id), UNKNOWN
    for indices in peers.groups(scene.site, channels):
        if channels[indices[0]].quantity in peers.TOLERANCE_KEYS:
            yield from _peers(scene, [channels[index] for index in indices])


def _range(scene: Scene, channel: Channel) -> Verdict:
    mean, limits = scene.rows[channel.id].mean, bounds(scene.site, channel)
    assert mean is not None
    follows_sun = family(channel) in ("irradiance", "power")
    low_sun = follows_sun and scene.elevation < HIGH_SUN_DEG
    if "range" not in scene.flags[channel.id] or not limits:
        return well_if(not low_sun)
    harmless: float = _NIGHT_OFFSET_W_M2
    if channel.quantity in POWERS:
        harmless = _NIGHT_LOAD * (rating_kw(scene.site, channel) or 0)
    # A NIP under clouds and a plant that stands still read by day as they do by night.
    idle = low_sun or channel.quantity in ("dni", *POWERS)
    if idle and harmless <= mean < 0:
        return UNKNOWN
    remedy = "Check its scale, its sign and the rating." if channel.quantity in POWERS else CHECK_IT
    return Cause(
        f"{channel.id} reads {mean:.5g} {channel.unit}, outside {limits[0]:g} to {limits[1]:g}. "
        + remedy
    )


def _dead(scene: Scene, channel: Channel) -> Verdict:
    row, flags, site = scene.rows[channel.id], scene.flags[channel.id], scene.site
    assert row.mean is not None
    if "range" in flags:
        return UNKNOWN
    if "dead" in flags:
        # On a calm night a probe of coarse resolution may truly not move.
        if family(channel) == "temperature" and scene.elevation < 0:
            return UNKNOWN
        return Cause(f"{channel.id} is stuck at {row.mean:.5g} {channel.unit}. {CHECK_IT}")
    if family(channel) == "irradiance" and row.mean <= site.thresholds.dead_irradiance_above:
        power_kw, rating = scene.value("ac_power") or 0, site.ac_rating_kw
        lit = scene.elevation > HIGH_SUN_DEG and rating and power_kw > _PRODUCING * rating
        if lit and channel.quantity in ("poa_irradiance", "ghi"):
            return Cause(
                f"{channel.id} reads {row.mean:.3g} {channel.unit} while the plant makes "
                f"{power_kw:,.0f} kW. It is covered or disconnected."
            )
        return UNKNOWN
    return well_if(row.samples == 1 or row.max != row.min)


def _peers(scene: Scene, group: list[Channel]) -> Iterator[tuple[Key, Verdict]]:
    """A sensor is named alone if most of its peers agree. Otherwise any may be at fault."""
    means = {
        c.id: scene.usable[c.id]
        for c in group
        if c.id in scene.usable and not scene.work.on(c, (*WORK, "shading"))
    }
    apart = [id_ for id_ in means if "disagree" in scene.flags[id_]]
    by_light = family(group[0]) == "irradiance"
    low_sun = by_light and scene.elevation < HIGH_SUN_DEG
    leaving = any(_leaves_range(scene, channel) for channel in group if channel.id in means)
    if len(means) < 2 or low_sun or (apart and leaving):
        means, apart = {}, []
    telling = bool(means) and (not by_light or max(means.values()) >= _TELLING_W_M2)
    unit, outvoted = group[0].unit, 2 * len(apart) < len(means)
    together: Verdict = well_if(telling)
    # A flag may have come from a peer that is being worked on.
    if len(apart) > 1 and not outvoted:
        readings = ", ".join(f"{id_} {means[id_]:.4g}" for id_ in means)
        message = f"These should read alike: {readings} {unit}. Clean them, and find which is off."
        together = Cause(message, "warning")
    yield ("sensor_disagrees", ",".join(sorted(c.id for c in group))), together
    for channel in group if len(group) > 2 else ():
        verdict: Verdict = WELL if telling and channel.id in means and outvoted else UNKNOWN
        if channel.id in apart and outvoted:
            agreed = [mean for id_, mean in means.items() if id_ not in apart]
            verdict = Cause(
                f"{channel.id} reads {means[channel.id]:.4g} {unit}, and its peers "
                f"{sum(agreed) / len(agreed):.4g}. Clean it, and check its mounting.",
                "warning",
            )
        yield ("sensor_disagrees", channel.id), verdict


def _leaves_range(scene: Scene, channel: Channel) -> bool:
    """Whether it began to read nonsense within the interval, which the next one will show."""
    row, limits = scene.rows[channel.id], bounds(scene.site, channel)
    if not limits or row.min is None or row.max is None:
        return False
    low = _NIGHT_OFFSET_W_M2 if family(channel) == "irradiance" else limits[0]
    return row.min < low or row.max > limits[1]
