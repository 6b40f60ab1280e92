"""The continuum on stacks of layers: its cost, its scaling and its messages."""

from collections.abc import Iterator

import numpy as np
from continuum import SCRIPT, efficiency, traffic, traffic_rows
from report import CROWDED, Row, on_ranks

CELLS = 1024


def measure(quick: bool) -> Iterator[Row]:
    layers = 64 if quick else 1024
    name = f"{layers:,} layers of {CELLS:,} cells"
    one, two = (on_ranks(ranks, SCRIPT, "step_cost", CELLS, 9, layers) for ranks in (1, 2))
    each = one["seconds"] / (layers * CELLS)
    note = f"{1e9 * each:.0f} ns and {one['memory'] / (layers * CELLS):.0f} bytes a cell"
    yield Row(f"Stack: seconds a step, {name}", one["seconds"], None, note=note)
    for cells, steps in ((CELLS, 100), (layers * CELLS, 9)):
        lone = on_ranks(1, SCRIPT, "step_cost", cells, steps)["seconds"] / cells
        what = f"Stack: cost a cell and step, over one layer of {cells:,} cells"
        yield Row(what, each / lone, 1.5, False, f"that takes {1e9 * lone:.0f} ns")
    yield Row(f"Stack: speed, 2 ranks over 1, {name}", one["seconds"] / two["seconds"], 1.7)
    yield _many_dislocations(50 if quick else 1000)
    yield from _many_ranks(quick, each)


def _many_dislocations(layers: int) -> Row:
    pairs, cells, few = 500, 256, 4
    found = on_ranks(2, SCRIPT, "whole_stack", layers, pairs, cells)
    # With a fast sum, the cost of DDD is at best proportional to its dislocations.
    hours = on_ranks(1, SCRIPT, "discrete_stack", few, pairs)["seconds"] * layers / few / 2 / 3600
    return Row(
        f"Stack: seconds to t = 5 on 2 ranks, {2 * pairs * layers:,} dislocations",
        found["seconds"],
        None,
        note=f"{layers:,} layers of {cells} cells, subcell closure, {found['steps']} steps; "
        f"DDD would take about {hours:.2g} hours, scaled from {few} layers and a span of 0.02",
    )


def _many_ranks(quick: bool, seconds_per_cell: float) -> Iterator[Row]:
    counts, layers = np.array([2, 4] if quick else [2, 4, 8, 16]), 64
    alone = np.array(on_ranks(1, SCRIPT, "final_state", 128, layers // 3))
    shared = on_ranks(counts[-1], SCRIPT, "final_state", 128, layers // 3, env=CROWDED)
    name = f"Stack: largest difference of {counts[-1]} ranks from 1"
    yield Row(name, abs(shared - alone).max(), 1e-7, False)
    sent = np.array([traffic(ranks, CELLS, layers) for ranks in counts])
    yield from traffic_rows("Stack", counts, sent)
    if not sent.all():
        return
    messages, volume = np.polyval(np.polyfit(np.log2(counts), sent, 1), 10)
    work = seconds_per_cell * 16 * CELLS
    yield Row(
        f"Stack, projected: % parallel efficiency, 1,000 ranks, 16,000 layers of {CELLS:,} cells",
        efficiency(work, messages, volume),
        None,
        note=f"not measured: {messages:.0f} messages and {volume / 1e6:.1f} MB a rank and step",
    )
