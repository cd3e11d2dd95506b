"""The part of each outage that the logbook or a set point puts outside the plant (6.5.13)."""

from collections.abc import Sequence

import numpy as np

from daqd.core.logbook import Entry
from daqd.core.readings import Floats
from daqd.methods.energy.availability import Standing
from daqd.quality.inverter_units import EXTERNAL, Unit, covered
from daqd.quality.plant import PlantIntervals


class Excuses:
    """Shares are of the interval."""

    def __init__(self, plant: PlantIntervals, logbook: Sequence[Entry]) -> None:
        self._plant = plant
        self._entries = [entry for entry in logbook if entry.kind in EXTERNAL]
        self._named = {entry.target for entry in self._entries}
        self._of_plant: dict[Sequence[str], Floats] = {}

    def logged(self, unit: Unit, kinds: tuple[str, ...] = EXTERNAL) -> Floats:
        """Return the share under such entries. Several inverters are excused only if each is."""
        names = unit.members or self._plant.inverters or [""]
        targets = {name if name in self._named else "" for name in names}
        least: Floats = np.min([self._covered(kinds, target) for target in targets], axis=0)
        return least

    def _covered(self, kinds: tuple[str, ...], target: str) -> Floats:
        if not target and kinds in self._of_plant:
            return self._of_plant[kinds]
        periods = [e.period for e in self._entries if e.kind in kinds and e.target in ("", target)]
        share = covered(periods, self._plant.starts, self._plant.length_ms)
        return share if target else self._of_plant.setdefault(kinds, share)

    def _between_samples(self, unit: Unit) -> Floats:
        """Return the logged time that no sample stands for, as in a row that it covers in part."""
        return np.maximum(np.round(self.logged(unit) - unit.logged(), 12), 0)

    def reveal(self, one: Standing, made: Floats) -> None:
        """Add to `one.down` the logged outage that a row's mean hides, as far as energy lacks.

        `made` is its output over its share of the expected power; NaN where either is unknown.
        """
        if not self._entries:
            return
        hidden = self._between_samples(one.unit) - (one.down - one.unit.logged_down())
        hidden = np.minimum(hidden, 1 - one.down - np.nan_to_num(made))
        rows = (hidden > 0) & (self.logged(one.unit) < 1)
        one.down[rows] += hidden[rows]

    def external(self, one: Standing, shut_off: Floats) -> Floats:
        """Return the share in which it was out under such an entry, or a set point of zero."""
        excused = one.unit.logged_down() + self._between_samples(one.unit) + shut_off
        down = np.nan_to_num(one.down)
        return np.where(excused > down - 1e-9, down, excused)
