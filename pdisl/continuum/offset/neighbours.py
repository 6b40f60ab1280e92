"""What the nodes of a layer feel from all other layers and images, inside the compiled loop."""

from typing import NamedTuple

import numpy as np

from pdisl.physics.mean_field import LayerCoupling, sweep_layers
from pdisl.physics.scales import Scales
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel


class Neighbours(NamedTuple):
    """Spectra are real and imaginary parts in turn. With no mode in reach, all this is empty."""

    # From z and ρ at the nodes to the spectra of ρ_g and ρ_tot, as (field, mode, node).
    analysis: Array
    # From the spectra that are felt to the stress, and to the −2N ∫δ dx that acts like a pressure.
    synthesis: Array
    # The shifts of `LayerCoupling`: across a layer, on to the next, and round through the images.
    within: Array
    between: Array
    around: Array


class NodeCoupling(LayerCoupling):
    """For a whole stack, with `count` nodes in each layer."""

    def __init__(self, scales: Scales, count: int) -> None:
        super().__init__(np.arange(count // 2 + 1), scales)
        self._count, self._pairs = count, scales.pairs

    def neighbours(self) -> Neighbours:
        count, modes = self._count, np.arange(self.modes_in_reach)
        waves = np.exp(-2j * np.pi * np.outer(np.arange(count), modes) / count)
        slope = -2j * np.pi * modes / self._pairs
        analysis = np.array([waves * slope, waves]) / count
        # These are conjugates, and count each mode twice. ½H has the symbol −i/2.
        synthesis = np.array([1j * waves, waves * self._pairs / (np.pi * np.maximum(modes, 1))])
        return Neighbours(
            np.ascontiguousarray(analysis.view(float).transpose(0, 2, 1)),
            np.ascontiguousarray(synthesis.view(float).transpose(0, 2, 1)),
            self._within,
            self._between,
            np.ascontiguousarray(self._from_images[0]),
        )


@kernel
def add_neighbours(others: Neighbours, state: Array, fields: Array) -> None:
    """From the flat state, add to the stress and the softening, as (field, layer, node)."""
    _, layers, nodes = fields.shape
    size, around = others.analysis.shape[1], others.around
    spectra, felt = np.zeros((2, layers, size)), np.zeros((2, layers, size))
    for field in range(2):
        for layer in range(layers):
            values = state[(field * layers + layer) * nodes :]
            for k in range(size):
                total = 0.0
                for j in range(nodes):
                    total += others.analysis[field, k, j] * (values[j] - values[0])
                spectra[field, layer, k] = total
    carried = np.zeros((2, 2, size))
    sweep_layers(spectra[0], spectra[1], others.within, others.between, carried, felt, False)
    for way in range(2):
        for k in range(size):
            plain, weighted = carried[way, 0, k], carried[way, 1, k]
            carried[way, 0, k] = plain * around[0, k]
            carried[way, 1, k] = weighted * around[0, k] + plain * around[1, k]
    sweep_layers(spectra[0], spectra[1], others.within, others.between, carried, felt, True)
    for field in range(2):
        for layer in range(layers):
            out = fields[field, layer]
            for k in range(size):
                weight, wave = felt[field, layer, k], others.synthesis[field, k]
                for j in range(nodes):
                    out[j] += weight * wave[j]
