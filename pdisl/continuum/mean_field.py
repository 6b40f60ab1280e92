"""The mean field at the faces, for layers and cells that are divided among ranks."""

from typing import Any

import numpy as np

from pdisl.continuum.grid import Grid
from pdisl.parallel.fft import create_fft
from pdisl.parallel.petsc import MPI, log_event
from pdisl.physics.mean_field import LayerCoupling, Spectra, mean_field_symbol, moved
from pdisl.physics.scales import Scales
from pdisl.support.arrays import Array

_FFT, _COUPLING = map(log_event, ("MeanFieldFFT", "LayerCoupling"))


class MeanField:
    """`own` is ½H[ρ_g] of each layer, `others` the rest of τ_m − τ_e, and `drift` is δ.

    All are multiplied by S, as the closure takes them. A lone layer is not `coupled`: the last two
    stay zero. With `steady_apart`, what ρ_tot adds to `others` is in `steady` instead.
    """

    def __init__(self, grid: Grid, scales: Scales, steady_apart: bool) -> None:
        self._grid = grid
        self.coupled = not scales.lone_layer
        # A layer's own images have no such part.
        self.steady_apart = steady_apart and scales.layers > 1
        self._fft = create_fft(grid.row, grid.cells, grid.owned, grid.row_workers)
        modes = self._fft.modes()
        symbol = scales.scaled_spacing * mean_field_symbol(modes, grid.cells, shift=0.5)
        self._symbol = np.atleast_2d(symbol)
        self.all_parts = fields = np.zeros((4, grid.faces))
        self.own, self.others, self.drift, self.steady = fields
        # Those that can differ from zero, as (part, layer, face).
        self._parts = grid.by_layer(fields[: 3 + self.steady_apart if self.coupled else 1])
        self._own_right_faces = self._parts[0, :, 1:]
        self._first_faces, self._last_faces = self._parts[..., 0], self._parts[..., -1]
        if self.coupled:
            self._coupling = _SharedCoupling(modes.ravel(), scales, grid)

    def find(self, net: Array, total: Array) -> None:
        """From ρ_g and ρ_tot, as (layer, cell). A lone layer does not read the second."""
        _FFT.begin()
        fft, fields = self._fft, self._parts
        spectrum = fft.forward(net)
        if self.coupled:
            spectrum = spectrum.copy()
            felt = self._felt(
                *(part.reshape(len(net), -1) for part in (spectrum, fft.forward(total)))
            )
            reach = self._coupling.modes_in_reach
            for part, field in zip(felt, fields[1:], strict=True):
                part[:, :reach] *= self._symbol.reshape(-1)[:reach]
                fft.backward(part.reshape(spectrum.shape), field[:, 1:])
        spectrum *= self._symbol
        fft.backward(spectrum, self._own_right_faces)
        self._first_faces[...] = self._grid.from_left(self._last_faces)
        _FFT.end()

    def _felt(self, net: Spectra, total: Spectra) -> list[Spectra]:
        _COUPLING.begin()
        if self.steady_apart:
            nothing = np.zeros(net.shape, complex)
            others, drift = self._coupling.felt(net, nothing)
            steady, more_drift = self._coupling.felt(nothing, total)
            drift += more_drift
            felt = [others, drift, steady]
        else:
            felt = list(self._coupling.felt(net, total))
        _COUPLING.end()
        return felt


class _SharedCoupling(LayerCoupling):
    """The sweeps become a prefix sum over the ranks, by recursive doubling (Hillis and Steele)."""

    def __init__(self, modes: Any, scales: Scales, grid: Grid) -> None:
        super().__init__(modes, scales, grid.own_layers)
        self._column = column = grid.column
        own, parts = grid.own_layers, column.allgather(grid.own_layers)
        self._through = moved(self._within, self._across(len(own) - 1))
        self._rounds = []
        for power in range((column.size - 1).bit_length()):
            below, above = column.rank - 2**power, column.rank + 2**power
            ranks, skipped = [MPI.PROC_NULL] * 2, [0, 0]
            if below >= 0:
                ranks[0], skipped[0] = below, own.start - parts[below].stop
            if above < column.size:
                ranks[1], skipped[1] = above, parts[above].start - own.stop
            shifts = np.array([moved(self._between, self._across(count)) for count in skipped])
            self._rounds.append((*ranks, shifts))

    def _arriving(self, leaving: Array) -> Array:
        column, arriving = self._column, np.zeros_like(leaving)
        from_images: Array | float = 0.0
        if self._periodic:
            at_ends = moved(leaving, self._to_end)
            if column.size > 1:
                column.Allreduce(MPI.IN_PLACE, at_ends)
            from_images = super()._arriving(at_ends)
        for below, above, shifts in self._rounds:
            sent, received = leaving + moved(arriving, self._through), np.zeros_like(leaving)
            column.Sendrecv(sent[0], above, 0, received[0], below, 0)
            column.Sendrecv(sent[1], below, 1, received[1], above, 1)
            arriving += moved(received, shifts)
        return arriving + from_images
