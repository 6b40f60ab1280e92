"""The long-range stress of the densities: that of a layer's own GNDs, and that of all other planes.

A plane's wave exerts ½H times (1 − a) exp(−a) on a plane at the distance a/|k|. A layer feels its
own two planes as if a were 0, since the closure holds the rest. So the two planes of a layer differ
only through other layers. Their mean adds to τ_m, and half their difference, δ, moves both signs
alike, which no subcell can feel: v± gains δ.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pdisl.physics.scales import Scales
from pdisl.support.arrays import Array
from pdisl.support.compiled import kernel
from pdisl.support.errors import InputError

Spectra = NDArray[np.complex128]

# Beyond this a, a wave's stress is below the rounding of its own layer's.
_OUT_OF_REACH = 42.0


def mean_field_symbol(
    modes: NDArray[np.int64], cells: int, shift: float = 0.0
) -> NDArray[np.complex128]:
    """Fourier multiplier from the cell averages of ρ_g to τ_m − τ_e = ½ H[ρ_g].

    The stress is a point value, `shift` cells to the right of each cell's centre. H has the
    symbol −i sign(k); dividing by the sinc undoes the averaging over a cell.
    """
    frequency = modes / cells
    return -0.5j * np.sign(modes) * np.exp(2j * np.pi * shift * frequency) / np.sinc(frequency)


def plane_stresses(plus: Array, minus: Array, scales: Scales) -> tuple[Array, Array]:
    """The mean field on the positive and the negative plane of each layer, at the cell centres.

    The densities and the results have the shape (layer, cell), or (cell,) for one layer.
    """
    cells = plus.shape[-1]
    modes = np.arange(cells // 2 + 1)
    net, total = (np.fft.rfft(np.atleast_2d(plus + sign * minus)) for sign in (-1, 1))
    others, drift = LayerCoupling(modes, scales).felt(net, total)
    upon_plus, upon_minus = (
        np.fft.irfft((net + others + sign * drift) * mean_field_symbol(modes, cells), cells)
        for sign in (1, -1)
    )
    return upon_plus.reshape(plus.shape), upon_minus.reshape(plus.shape)


class LayerCoupling:
    """Sums the planes of all other layers and images, in one sweep up the stack and one down.

    A sweep carries two sums over the planes behind it, Σq exp(−a) and Σq a exp(−a), whose
    difference is their stress. Moving on by any distance multiplies them as a dual number.
    """

    def __init__(self, modes: NDArray[np.int64], scales: Scales, own: range | None = None) -> None:
        """`own` are the layers whose spectra will be given. A subclass supplies the others."""
        self._layers, self._gap = scales.layers, scales.plane_gap
        self._pitch = scales.plane_height(1, 1) if scales.layers > 1 else math.inf
        height = scales.geometry.height
        self._periodic = height < math.inf
        # From the top plane to the lowest one of the image above.
        seam = height - scales.plane_height(-1, scales.layers - 1)
        self.clearance = min(self._pitch - self._gap, seam)
        if not self.clearance > 0:
            raise InputError(_interleaving(scales))
        wavenumbers = 2 * np.pi * abs(modes)
        in_reach = np.flatnonzero((modes != 0) & (wavenumbers < _OUT_OF_REACH / self.clearance))
        self.modes_in_reach = int(in_reach.max(initial=-1)) + 1
        # Real and imaginary parts are swept alike, which lets the loop vectorise.
        self._wavenumbers = wavenumbers[: self.modes_in_reach].repeat(2)
        self._within, self._between = self.shift(self._gap), self.shift(self._pitch - self._gap)
        # The layers that each sweep passes before the own ones, and after them.
        own = range(scales.layers) if own is None else own
        before, after = own.start, scales.layers - own.stop
        self._to_end = np.array([self._across(after), self._across(before)])
        self._from_images = np.array(
            [moved(self._across(passed), self._images(seam, height)) for passed in (before, after)]
        )

    def felt(self, net: Spectra, total: Spectra) -> Spectra:
        """From the spectra (layer, mode) of ρ_g and ρ_tot, those whose ½H are the stress and δ."""
        felt = np.zeros((2, *net.shape), complex)
        if not self.modes_in_reach:
            return felt
        given = np.ascontiguousarray(net).view(float), np.ascontiguousarray(total).view(float)
        arguments = *given, self._within, self._between
        carried = np.zeros((2, *self._within.shape))
        if self._periodic or len(net) < self._layers:
            sweep_layers(*arguments, carried, felt.view(float), False)
            carried = self._arriving(carried)
        sweep_layers(*arguments, carried, felt.view(float), True)
        return felt

    def shift(self, distance: float) -> Array:
        """What moves the two sums on by `distance`."""
        reach = self._wavenumbers * min(distance, _OUT_OF_REACH)
        decay = np.exp(-np.minimum(reach, _OUT_OF_REACH))
        decay[(reach >= _OUT_OF_REACH) | (self._wavenumbers == 0)] = 0.0
        return np.array([decay, reach * decay])

    def _across(self, layers: int) -> Array:
        return self.shift(layers * self._pitch if layers else 0.0)

    def _images(self, seam: float, height: float) -> Array:
        """Across the seam, and from there through any number of whole boxes: a geometric series."""
        decay, weighted = self.shift(height)
        series = 1 / (1 - decay)
        return moved(np.array([series, weighted * series**2]), self.shift(seam))

    def _arriving(self, leaving: Array) -> Array:
        """What each sweep brings to the own layers, given what those alone send on."""
        return moved(leaving, self._from_images)


def moved(sums: Array, shift: Array) -> Array:
    """The two sums, which are the last axis but one, further on."""
    result = sums * shift[..., :1, :]
    result[..., 1, :] += sums[..., 0, :] * shift[..., 1, :]
    return result


@kernel
def sweep_layers(
    net: Array,
    total: Array,
    within: Array,
    between: Array,
    carried: Array,
    felt: Array,
    acting: bool,
) -> None:
    """Take `carried`, which is (up or down, sum, mode), from the first plane to the last.

    If `acting`, add to `felt` what the layers feel on the way.
    """
    layers = len(net)
    for way in range(2):
        sign, plain, weighted = 1.0 - 2 * way, carried[way, 0], carried[way, 1]
        for count in range(layers):
            layer = layers - 1 - count if way else count
            if count:
                for k in range(plain.size):
                    weighted[k] = weighted[k] * between[0, k] + plain[k] * between[1, k]
                    plain[k] *= between[0, k]
            if acting:
                stress, drift = felt[0, layer], felt[1, layer]
                for k in range(plain.size):
                    on_first = plain[k] - weighted[k]
                    on_second = on_first * within[0, k] - plain[k] * within[1, k]
                    stress[k] += 0.5 * (on_first + on_second)
                    drift[k] += 0.5 * sign * (on_first - on_second)
            own_net, own_total = net[layer], total[layer]
            for k in range(plain.size):
                with_first = plain[k] + 0.5 * (own_net[k] + sign * own_total[k])
                weighted[k] = weighted[k] * within[0, k] + with_first * within[1, k]
                plain[k] = with_first * within[0, k] + 0.5 * (own_net[k] - sign * own_total[k])


def stiffest_coupling(scales: Scales) -> float:
    """About the most that other layers add to any wave's decay rate, for a mobility of 1.

    A lone layer's rate is |k|/2. Layers d apart raise it to 1/2d at most, in a wave at 45°.
    """
    if scales.layers == 1:
        return 0.0
    pitch = scales.plane_height(1, 1)
    pitch = min(pitch, scales.geometry.height - (scales.layers - 1) * pitch)
    wavenumbers = np.geomspace(2 * np.pi, max(2 * np.pi, 4 / pitch), 32)
    reach = np.outer(wavenumbers, pitch * np.ceil(np.arange(1, scales.layers) / 2))
    rates = wavenumbers / 2 * np.sum(abs(1 - reach) * np.exp(-reach), axis=1)
    return float(min(rates.max(), 0.5 / pitch))


def _interleaving(scales: Scales) -> str:
    if scales.layers > 1 and scales.plane_height(1, 1) <= scales.plane_gap:
        key, value, least = "layer_spacing", scales.layer_spacing or 0.0, scales.plane_gap
    else:
        key, value, least = (
            "height",
            scales.height or 0.0,
            scales.plane_height(-1, scales.layers - 1),
        )
    return (
        f"system.{key} = {value:g}: the continuum needs layers that lie one above the other. "
        f"Make it more than {least * scales.length:g}, or run DDD alone."
    )
