"""Puts ``--roi-threshold`` on the scale of a map, which may hold percent."""

from pathlib import Path

from bids_mva.errors import DataError
from bids_mva.inputs.placement import Placer

# Interpolation can take a probability somewhat beyond 1, or 100, and below 0.
_HIGHEST_FRACTION = 2
_HIGHEST_PERCENT = 110
_OVERSHOOT = 0.1


def threshold_on_scale(
    placer: Placer, path: Path, threshold: float, lowest: float, highest: float
) -> float:
    """For a map whose values run from ``lowest`` to ``highest``.

    A threshold between 0 and 1 is a probability. Any other is in the map's own units, and so is
    any threshold for a map of labels, or of a statistic with both signs.
    """
    is_signed = lowest < -_OVERSHOOT * highest
    if 0 < highest <= min(threshold, _HIGHEST_FRACTION) and threshold > 1:
        raise DataError(
            f"{path} holds probabilities of up to {highest:.3g}, so none is above --roi-threshold "
            f"{threshold:g}. For {threshold:g}%, give {threshold / 100:g}."
        )
    if not 0 < threshold < 1 or highest <= _HIGHEST_FRACTION or is_signed or "_dseg." in path.name:
        placer.assume(f"{path.name} reaches {highest:.3g}, and is cut at {threshold:g}.")
        return threshold
    remedy = "give the threshold in its own units, or 0 to take all that is above 0"
    if highest > _HIGHEST_PERCENT:
        raise DataError(
            f"{path} reaches {highest:g}, so --roi-threshold {threshold:g} is no probability on "
            f"its scale. To cut it, {remedy}."
        )
    placer.readings.append(["in percent", path.name])
    placer.assume(
        f"{path.name} reaches {highest:.3g}, so it is taken to hold percent, and is cut at "
        f"{100 * threshold:g}. If it does not, {remedy}.",
        is_doubtful=True,
    )
    return 100 * threshold
