"""The space in which dislocations glide, and the units that it sets."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Geometry:
    """A box that is periodic along x, the direction of glide, and perhaps in y.

    `period` (L) is in Burgers vectors b. `pairs` is the N of the scaled units. `height` is h, the
    period in y, in L; it is infinite where y is open.
    """

    period: float
    pairs: float
    height: float = math.inf

    @property
    def periodic_in_y(self) -> bool:
        return self.height < math.inf

    def natural_units(self) -> dict[str, float]:
        """Each scaled unit in terms of b, μ/(1−ν) and the time (1−ν)/(m_g μ)."""
        return {
            "position": self.period,
            "density": self.pairs / self.period,
            "stress": self.pairs / self.period,
            "time": self.period**2 / self.pairs,
            "slip": self.pairs,
        }
