"""The units in which results are shown: scaled, physical of a handy size, or based on b√ρ."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from pdisl.runfile.messages import prefixed
from pdisl.runfile.units import NEEDS_DENSITY
from pdisl.support.arrays import Value
from pdisl.support.errors import InputError

if TYPE_CHECKING:
    from pdisl.runfile import Run


_QUANTITY_OF = {
    variable: quantity
    for quantity, variables in {
        "position": "x x_unwrapped y",
        "time": "t duration",
        "slip": "slip slip_min slip_max slip_range size travel",
        # The slip times Scales.strain_per_slip.
        "strain": "strain",
        "stress": "stress stress_min stress_max stress_range stress_amplitude tau tau_m tau_f "
        "stress_drop yield_stress",
        "force": "wall_force",
        "area_density": "rho_area rho_area_plus rho_area_minus rho_area_g",
        "density": "rho rho_plus rho_minus rho_tot rho_g rho_d",
        "velocity": "v_m v_dc v_plus v_minus speed mean_speed peak_speed",
        "count": "phi",
        "work": "work",
    }.items()
    for variable in variables.split()
}


def quantity_of(variable: str) -> str | None:
    """None for a pure number."""
    return _QUANTITY_OF.get(variable)


@dataclass(frozen=True)
class DisplayUnits:
    """For each quantity, the factor from its scaled value and the unit's name. Empty if scaled."""

    table: dict[str | None, tuple[float, str]] = field(default_factory=dict)

    def convert(self, variable: str, scaled: Value) -> Value:
        return scaled * self.table.get(quantity_of(variable), (1.0, None))[0]

    def name(self, variable: str) -> str | None:
        """The unit of a variable, unless it is shown scaled."""
        return self.table.get(quantity_of(variable), (1.0, None))[1]


def units_of(run: "Run", choice: str | None = None, like: "Run | None" = None) -> DisplayUnits:
    """By default physical ones if there is a material, with prefixes that suit the run `like`."""
    if choice == "density":
        return _by_density(run)
    if choice == "physical" and run.si_units is None:
        raise InputError("Physical units need a [material] section in the run. Use scaled units.")
    if run.si_units is None or choice == "scaled":
        return DisplayUnits()
    return _physical(run, run.si_units, like or run)


def _by_density(run: "Run") -> DisplayUnits:
    scales, sizes = run.scales, run.scales.density_units()
    if sizes is None or scales.strain_per_slip is None:
        raise InputError(f"--units density {NEEDS_DENSITY}")
    length, stress, time, slip = (sizes[name] for name in ("position", "stress", "time", "slip"))
    return DisplayUnits(
        {
            "position": (1 / length, "1/√ρ"),
            "density": (scales.pairs * length, "√ρ"),
            "area_density": (scales.pairs * length**2, "ρ"),
            "stress": (1 / stress, "τ₀"),
            "force": (1 / stress, "τ₀ b"),
            "time": (1 / time, "t₀"),
            "slip": (1 / slip, "H b√ρ"),
            "strain": (1 / (slip * scales.strain_per_slip), "b√ρ"),
            "velocity": (time / length, "1/(t₀√ρ)"),
            "count": (scales.pairs, "dislocations"),
            "work": (1 / (stress * slip), "τ₀ H b√ρ"),
        }
    )


def _physical(run: "Run", si: dict[str, float], like: "Run") -> DisplayUnits:
    typical = like.si_units or si
    length, length_name = prefixed(typical["position"], "m")
    time, time_name = prefixed(typical["time"] * like.time.end, "s")
    slip, slip_name = prefixed(typical["slip"], "m")
    return DisplayUnits(
        {
            "position": (si["position"] / length, length_name),
            "density": (si["density"] * length, f"1/{length_name}"),
            "area_density": (si["density"] / si["position"], "1/m^2"),
            "strain": (100.0, "%"),
            "stress": (si["stress"] / 1e6, "MPa"),
            "force": (si["stress"] * si["position"] / run.scales.length, "N/m"),
            "time": (si["time"] / time, time_name),
            "slip": (si["slip"] / slip, slip_name),
            "velocity": (si["position"] / si["time"], "m/s"),
            "count": (run.scales.pairs, "dislocations"),
            "work": (si["stress"] * si["slip"], "J/m^2"),
        }
    )
