"""From the keys of [system] to Scales, with the checks that span several keys."""

from pdisl.physics.scales import Scales
from pdisl.runfile.keys import bad_value
from pdisl.runfile.sections import MOST_PER_SIGN, System
from pdisl.support.errors import InputError


def scales_of(system: System) -> Scales:
    """Without counts it is empty, until a file or the sources fill it."""
    positives, negatives = _counts(system)
    if system.planes and system.spacing:
        remedy = "with system.spacing the planes are those of the layers. Remove one of the two."
        raise bad_value("system.planes", system.planes, remedy)
    layers = system.layers
    if layers * max(positives, negatives) > MOST_PER_SIGN:
        remedy = f"that makes more than {MOST_PER_SIGN:,} dislocations of one sign. Use fewer."
        raise bad_value("system.layers", layers, remedy)
    apart = _layer_spacing(system)
    length, spacing, height = system.length, system.spacing, system.height
    return Scales(length, spacing, positives, negatives, layers, apart, height, system.planes)


def has_counts(system: System) -> bool:
    return any(count is not None for count in (system.pairs, system.positives, system.negatives))


def missing_count(short: str) -> InputError:
    remedy = "Give either pairs, or both positives and negatives."
    return InputError(f"system.{short} is missing. {remedy}")


def _layer_spacing(system: System) -> float | None:
    spacing, layers, height = system.spacing, system.layers, system.height
    if spacing is None:
        if layers > 1:
            remedy = "a layer is a pair of planes. Give their distance as system.spacing."
            raise bad_value("system.layers", layers, remedy)
        return None
    apart = None
    if layers > 1:
        if (apart := system.layer_spacing or (height and height / layers)) is None:
            remedy = "say how far apart they are with system.layer_spacing, or give system.height."
            raise bad_value("system.layers", layers, remedy)
        if system.layer_spacing and apart <= spacing:
            remedy = f"the layers would overlap. It must exceed system.spacing, {spacing:g} b."
            raise bad_value("system.layer_spacing", apart, remedy)
    if height and height <= (top := (layers - 1) * (apart or 0.0) + spacing):
        least = top if system.layer_spacing else layers * spacing
        remedy = f"the planes do not fit into it. It must exceed {least:g} b."
        raise bad_value("system.height", height, remedy)
    return apart


def _counts(system: System) -> tuple[int, int]:
    positives, negatives = system.positives, system.negatives
    if system.pairs is not None:
        if positives is not None or negatives is not None:
            remedy = "give either pairs, or positives and negatives, but not both."
            raise bad_value("system.pairs", system.pairs, remedy)
        return system.pairs, system.pairs
    if (positives is None) != (negatives is None):
        raise missing_count("positives" if positives is None else "negatives")
    return positives or 0, negatives or 0
