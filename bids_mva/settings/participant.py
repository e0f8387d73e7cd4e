"""Settings of the participant level."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from bids_mva.settings.option import LABEL, option


@dataclass(frozen=True)
class ParticipantSettings:
    derivatives: tuple[str, ...] = option(
        (),
        "Datasets of preprocessed data, masks or betas. Default: those in BIDS_DIR/derivatives.",
        metavar="[NAME=]PATH",
        verbatim=True,
    )
    assume_preprocessed: bool = option(False, "Use BOLD that is not marked as preprocessed.")
    input: Literal["auto", "bold", "betas", "images", "distances"] = option(
        "auto",
        "BOLD with events; another tool's betas or t maps; one image for each participant; "
        "or _relmat.tsv distance matrices.",
    )
    image_kinds: tuple[str, ...] = option(
        (),
        "Several kinds of image for each participant, which mubada analyses together. Each is a "
        "name with entities of its files or their suffix, as in PET=pet GM=label-GM_probseg.",
        metavar="NAME=FILES",
    )
    betas_table: Path | None = option(
        None,
        "A table of betas with any names (SPM, FSL). Columns: participant_id, run, condition, "
        "path, and optionally session, stat and volume (a number from 0, or a map's name).",
    )
    atlas: str | None = option(
        None,
        "A label image whose regions are the ROIs. Alone, it finds each participant's _dseg; or "
        "give its entities (aparcaseg, HOCPA_th25), a path with {subject}, or the path "
        "of a template's atlas, which fMRIPrep's transform carries to each participant.",
        metavar="PATTERN",
        alone="",
    )
    atlas_space: str | None = option(
        None,
        "The template of spheres, and of an atlas or masks whose names give no space, such as "
        "MNI152NLin6Asym.",
        metavar="SPACE",
    )
    functional_roi: tuple[str, ...] = option(
        (),
        "ROIs of the voxels that respond most in a localiser, such as 'FFA=face - house', or "
        "within a mask or region, 'FFA=face - house @ fusiform'.",
        metavar="NAME=CONTRAST[@REGION]",
    )
    functional_roi_voxels: int = option(
        100, "The number of voxels in each functional ROI.", metavar="N", minimum=1
    )
    localizer: str | None = option(
        None,
        "Another task, on which functional ROIs are selected.",
        metavar="TASK",
        form=LABEL,
        prefix="task-",
    )
    localizer_runs: tuple[int, ...] = option(
        (),
        "The runs on which functional ROIs are selected. They are kept out of the analysis.",
        metavar="N",
        minimum=0,
        distinct=True,
    )
    roi_threshold: float | None = option(
        None,
        "Voxels above this value are in a probabilistic mask. Needed for any mask that is not "
        "binary. Between 0 and 1 it is a probability, also in a map of percent.",
    )
    condition_column: tuple[str, ...] = option(
        ("trial_type",),
        "The column of the events that names the condition. Several are crossed: face_1, face_0.",
        metavar="COLUMN",
        was_single=True,
    )
    event_filter: tuple[str, ...] = option(
        (),
        "Analyse only the events that pass these rules, such as correct=1 or 'response_time>0.2'. "
        "The others stay in the model as nuisance.",
        metavar="RULE",
    )
    block_column: str | None = option(
        None, "A column of the events that names each row's block.", metavar="COLUMN"
    )
    block_gap: float = option(
        5.0,
        "Consecutive events of one condition form a block while the gaps are shorter than this.",
        metavar="SECONDS",
        minimum=0,
    )
    contrast: tuple[str, ...] = option(
        (),
        "Contrasts, such as \"faces=face - (house + 'go left')/2\".",
        metavar="NAME=EXPRESSION",
    )
    stats_model: Path | None = option(
        None, "A BIDS Stats Model whose run-level node gives the design and the contrasts."
    )
    confounds: tuple[str, ...] = option(
        (),
        "none; strategies (motion, motion24, wm_csf, global_signal, compcor, scrub, simple, "
        "scrubbing); or columns, with * and ? as wildcards. Default: motion, where there is a "
        "confounds table.",
        metavar="NAME",
    )
    fd_threshold: float = option(
        0.5, "Scrubbing leaves out volumes that moved more than this.", metavar="MM", minimum=0
    )
    dvars_threshold: float = option(
        1.5, "Scrubbing leaves out volumes whose standardised DVARS is above this.", minimum=0
    )
    hrf: Literal[
        "spm",
        "spm + derivative",
        "spm + derivative + dispersion",
        "glover",
        "glover + derivative",
        "glover + derivative + dispersion",
        "none",
    ] = option("spm", "The haemodynamic response, by nilearn's name.", metavar="NAME")
    high_pass: float = option(
        0.01, "The cut-off of the cosine drifts; 0 for none.", metavar="HZ", minimum=0, maximum=0.5
    )
    noise_model: Literal["ar1", "ols"] = option("ar1", "The model of the noise in time.")
    signal_scaling: Literal["auto", "percent", "none"] = option(
        "auto", "Scale each voxel to percent of its mean; auto does so unless the mean is near 0."
    )
    smoothing_fwhm: float | None = option(
        None, "Smooth volumes with a Gaussian of this width.", metavar="MM", minimum=0, maximum=50
    )
    dummy_scans: int | None = option(
        None,
        "Leave out this many first volumes. Default: those marked as not in the steady state.",
        metavar="N",
        minimum=0,
    )
    keep: tuple[Literal["trials", "scans"], ...] = option(
        (), "Also save an estimate for each trial, or the cleaned scans of each block."
    )
    trial_model: Literal["lsa", "lss"] = option(
        "lsa", "Estimate blocks and trials all in one model, or each in its own (fast designs)."
    )
    scan_delay: float = option(
        8.0,
        "With --keep scans, the start of each block to leave out.",
        metavar="SECONDS",
        minimum=0,
    )
