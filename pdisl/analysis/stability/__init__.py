"""Whether a small wave on a uniform state grows: a smooth estimate, and measured rates.

The state is the mean state of a run: its counts, geometry, constant load and closure. Rates and
loads are in the run's scaled units.
"""

from pdisl.analysis.stability.across import Walls
from pdisl.analysis.stability.measured import measured_rate
from pdisl.analysis.stability.phase_diagram import phase_diagram
from pdisl.analysis.stability.smooth import smooth_rates
from pdisl.analysis.stability.spectrum import Stability, stability

__all__ = ["Stability", "Walls", "measured_rate", "phase_diagram", "smooth_rates", "stability"]
