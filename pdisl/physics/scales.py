"""The system's size, and the units in which the equations are solved."""

import math
from dataclasses import dataclass

from pdisl.physics.geometry import Geometry
from pdisl.support.errors import InputError


@dataclass(frozen=True)
class Scales:
    """A periodic box of `layers`, each with a plane of `positives` and above it of `negatives`.

    Without a `spacing` between those two there are no layers, and each dislocation has its own y;
    one that is drawn at random then lies on one of `planes`, if that is given. Without a `height`,
    y is open. Lengths are in Burgers vectors b.
    """

    length: float
    spacing: float | None
    positives: int
    negatives: int
    layers: int = 1
    layer_spacing: float | None = None
    height: float | None = None
    planes: int | None = None

    @property
    def geometry(self) -> Geometry:
        height = self.height / self.length if self.height else math.inf
        return Geometry(self.length, self.pairs, height)

    @property
    def lone_layer(self) -> bool:
        """Whether this is the paper's case: two planes, with nothing above or below."""
        return self.spacing is not None and self.layers == 1 and self.height is None

    def count(self, sign: int) -> int:
        """Of one layer."""
        return self.positives if sign > 0 else self.negatives

    def total(self, sign: int) -> int:
        return self.layers * self.count(sign)

    @property
    def pairs(self) -> float:
        """N = (N⁺ + N⁻)/2 of one layer, or 1 if it is empty."""
        return (self.positives + self.negatives) / 2 or 1.0

    @property
    def plane_gap(self) -> float:
        """w = s/L."""
        if self.spacing is None:
            raise InputError(
                "system.spacing is not given, so each dislocation has a plane of its own. "
                "This needs the paper's pairs of planes: give system.spacing."
            )
        return self.spacing / self.length

    def plane_height(self, sign: int, layer: int) -> float:
        """The y, in L, of one plane of a layer."""
        base = layer * (self.layer_spacing or 0.0) / self.length
        return base + self.plane_gap if sign < 0 else base

    @property
    def extent(self) -> float:
        """In L, the stretch of y that random places and lattices fill: the height, or else L."""
        return (self.height or self.length) / self.length

    @property
    def mean_distance(self) -> float:
        """1/√ρ, in L, were the dislocations of the start spread over the `extent`."""
        return math.sqrt(self.extent / max(self.total(1) + self.total(-1), 1))

    @property
    def neighbour_stress(self) -> float:
        """The scaled stress of one dislocation at the `mean_distance` along its plane."""
        return 1 / (2 * math.pi * self.pairs * self.mean_distance)

    @property
    def closest_layers(self) -> float:
        """In b, from a layer to the nearest other one or image; infinite for a lone one."""
        across = (self.height or math.inf) - (self.layers - 1) * (self.layer_spacing or 0.0)
        return min(across, self.layer_spacing or math.inf)

    @property
    def strain_per_slip(self) -> float | None:
        """The shear strain of one scaled slip. Only a box with a height has a strain."""
        return self.pairs / self.height if self.height else None

    @property
    def scaled_spacing(self) -> float:
        """S = sN/L. It turns a scaled density into u, and a scaled stress into τs in μb/(1−ν)."""
        return self.plane_gap * self.pairs

    def natural_units(self) -> dict[str, float]:
        """Each scaled unit in terms of b, μ/(1−ν) and the time (1−ν)/(m_g μ)."""
        return self.geometry.natural_units()

    def density_units(self) -> dict[str, float] | None:
        """In scaled units, those that the start's dislocations an area, ρ, set. None without a ρ.

        They are 1/√ρ, the stress μb√ρ/2π(1−ν) of one dislocation at that distance, the time to
        glide so far under it, and the slip of a strain b√ρ.
        """
        count = self.total(1) + self.total(-1)
        if not (self.height and count):
            return None
        distance, stress = self.mean_distance, self.neighbour_stress
        slip = count * distance / self.pairs
        return {"position": distance, "stress": stress, "time": distance / stress, "slip": slip}

    def si_units(
        self, shear_modulus: float, poisson_ratio: float, burgers_vector: float, drag: float
    ) -> dict[str, float]:
        """Each scaled unit in m, 1/m, Pa or s, from a material in Pa, m and Pa·s."""
        modulus = shear_modulus / (1 - poisson_ratio)
        natural_in_si = {
            "position": burgers_vector,
            "density": 1 / burgers_vector,
            "stress": modulus,
            "time": drag / modulus,
            "slip": burgers_vector,
        }
        return {name: size * natural_in_si[name] for name, size in self.natural_units().items()}
