"""Births and deaths: who comes and goes, the slip that they carry, and the list of them."""

import numpy as np

from pdisl.ddd.events.emitters import Emitters
from pdisl.ddd.events.population import Population
from pdisl.ddd.events.signals import Instant
from pdisl.ddd.planes import AHEAD
from pdisl.ddd.schema import BIRTH, DEATH, EVENT_COLUMNS
from pdisl.support.arrays import Array

_NAMES = ("t", *(column.name for column in EVENT_COLUMNS))
_NO_SOURCE = -1


class Register:
    """Its methods are collective, and its numbers equal on all ranks.

    A dislocation slips from its source to the place where it meets its partner. So a birth adds
    the dipole's width to Σ σ Δx, and a death the last gap.
    """

    def __init__(self, first_count: int) -> None:
        self._first_count = first_count
        self.births = self.deaths = 0
        self._rows: list[tuple[float, ...]] = []

    def emit(self, now: Instant, population: Population, sources: Emitters, at: int) -> Population:
        dislocations = population.dislocations
        layout, positive = dislocations.layout, self._first_count + self.births
        x, y, reach = sources.dipoles.x[at], sources.dipoles.y[at], sources.emit(at, now) / 2
        rows = layout.rows(population.table())
        for row, sign in enumerate((1, -1)):
            identity = positive + row
            if layout.comm.rank == 0:
                born = x + sign * reach, y, identity, x, sources.dipoles.stretch[at], 0
                rows[row] = np.vstack([rows[row], born])
            self._rows.append(
                (now.time, BIRTH, identity, sign, x, y, identity + sign, sources.dipoles.index[at])
            )
        self.births += 2
        return population.with_rows(rows, dislocations.past_slip)

    def annihilate(
        self, time: float, population: Population, sources: Emitters, which: np.ndarray
    ) -> Population:
        """Those of this rank that are listed, each with the one ahead of it."""
        d = population.dislocations
        layout, planes = d.layout, d.planes
        own = np.column_stack([d.identity, d.sign, d.x, d.y, d.start, population.immobile])
        ahead = np.column_stack([planes.of_neighbours(column.copy())[AHEAD] for column in own.T])
        gaps = planes.gaps(d.x)[AHEAD]
        pairs = [(gaps[i], own[i].tolist(), ahead[i].tolist()) for i in which]
        dead: set[float] = set()
        past_slip = d.past_slip
        # Of three in a row, the closer two go.
        for gap, first, second in sorted(p for part in layout.comm.allgather(pairs) for p in part):
            if dead & {first[0], second[0]}:
                continue
            for (identity, sign, x, y, start, fixed), (partner, *_, partner_fixed), direction in (
                (first, second, 1),
                (second, first, -1),
            ):
                meeting = x + direction * gap * (1 - fixed + partner_fixed) / 2
                past_slip += sign * (meeting - start)
                sources.has_died(y, sign * (meeting - start))
                dead.add(identity)
                self._rows.append((time, DEATH, identity, sign, meeting, y, partner, _NO_SOURCE))
        self.deaths += len(dead)
        alive = layout.rows(~np.isin(d.identity, list(dead)))
        rows = [row[kept] for row, kept in zip(layout.rows(population.table()), alive, strict=True)]
        return population.with_rows(rows, float(past_slip))

    def take(self) -> dict[str, Array] | None:
        rows, self._rows = self._rows, []
        return dict(zip(_NAMES, np.array(rows, float).T, strict=True)) if rows else None
