"""Settings of DISTATIS."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from bids_mva.settings.method import MethodSettings, shared
from bids_mva.settings.option import option


@dataclass(frozen=True)
class DistatisSettings(MethodSettings):
    distance: Literal["crossnobis", "dprime", "correlation", "euclidean"] = shared("crossnobis")
    noise_scaling: Literal["auto", "none"] = shared("auto")
    group_column: str | None = shared(None)
    condition_table: Path | None = shared(None)
    n_permutations: int = shared(10_000)
    n_bootstraps: int = shared(10_000)
    normalize: Literal["auto", "mfa", "sumpca", "none"] = option(
        "auto",
        "Divide each matrix by its first eigenvalue (mfa) or its trace (sumpca). auto is mfa, "
        "but none for dprime and for the runs of one participant.",
    )
    masses: tuple[str, ...] = option(
        (),
        "Masses of conditions, which place the origin of the map. Conditions not named have 1.",
        metavar="NAME=MASS",
    )
    matrices: Literal["mean", "each"] = option(
        "mean",
        "Map each participant's mean matrix, or each of their matrices: one for each run, or for "
        "each direction of the dprime classifier. Participants stay the unit of the tests.",
    )
    dimensions: int = option(
        2, "The dimensions that get regions and maps.", metavar="N", minimum=2, maximum=10
    )
    region_correction: Literal["auto", "none", "bonferroni", "sidak"] = option(
        "auto",
        "Correct the level of confidence regions for the number of pairs; auto is bonferroni "
        "with --inference published, and otherwise none.",
    )
    cross_validated: bool = option(
        False, "Your own matrices average zero on noise, so that pairs of conditions can be tested."
    )
    models: tuple[Path, ...] = option(
        (),
        "Model distance matrices: square tables headed by the conditions, or .npy or .mat files. "
        "Each column of --condition-table is a model too.",
        metavar="FILE",
        in_memory=True,
    )
    correlation: Literal["spearman", "rho-a", "pearson", "whitened-cosine"] = option(
        "spearman",
        "How matrices are compared in split halves, noise ceilings and model fits. rho-a is "
        "Spearman's without its reward for ties; with spearman, models that have ties are still "
        "compared by rho-a. With whitened-cosine, split halves use pearson.",
    )
    new_conditions: bool = option(
        False,
        "Test models for new conditions too, by a bootstrap over participants and conditions. "
        "Use it when your conditions are a sample, such as pictures of many objects.",
    )
    dprime_observations: Literal["auto", "runs", "blocks", "trials", "scans"] = option(
        "auto", "What the dprime classifier classifies; auto takes the finest that was saved."
    )
    dprime_voxels: int = option(
        300, "Voxels that the dprime classifier keeps for each pair.", metavar="N", minimum=1
    )
    dprime_components: int = option(
        10, "Principal components that the dprime classifier keeps.", metavar="N", minimum=1
    )
    half_samples: int = option(
        100,
        "With dprime and --inference published, how often half of each block is drawn.",
        metavar="N",
        minimum=1,
        maximum=10_000,
    )
