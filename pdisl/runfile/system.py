"""From the keys of [system] to Scales, with the checks that span several keys."""

from pdisl.physics.scales import Scales
from pdisl.runfile.keys import bad_value
from pdisl.runfile.sections import MOST_PER_SIGN, System
from pdisl.support.errors import InputError


def scales_of(system: System) -> Scales:
    positives, negatives = _counts(system)
    layers = system.layers
    if layers * max(positives, negatives) > MOST_PER_SIGN:
        remedy = f"that makes more than {MOST_PER_SIGN:,} dislocations of one sign. Use fewer."
        raise bad_value("system.layers", layers, remedy)
    apart = _layer_spacing(system)
    return Scales(system.length, system.spacing, positives, negatives, layers, apart, system.height)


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
    if positives is None or negatives is None:
        absent = {(True, True): "pairs", (True, False): "positives", (False, True): "negatives"}
        raise InputError(
            f"system.{absent[positives is None, negatives is None]} is missing. "
            "Give either pairs, or both positives and negatives."
        )
    if positives + negatives == 0:
        remedy = "negatives is 0 too, so there is nothing to solve. Raise one of them."
        raise bad_value("system.positives", 0, remedy)
    return positives, negatives
