"""Settings of both levels."""

from dataclasses import dataclass
from pathlib import Path

from bids_mva.settings.option import LABEL, option


@dataclass(frozen=True)
class CommonSettings:
    participant_label: tuple[str, ...] = option(
        (),
        "Participants to use, as 01 or sub-01. Default: all.",
        metavar="LABEL",
        prefix="sub-",
        form=LABEL,
        distinct=True,
    )
    session_label: tuple[str, ...] = option(
        (),
        "Sessions to use, as 1 or ses-1. Default: all.",
        metavar="LABEL",
        prefix="ses-",
        form=LABEL,
        distinct=True,
    )
    task: tuple[str, ...] = option(
        (),
        "The task, needed when there are several. Tasks named together form one analysis.",
        prefix="task-",
        form=LABEL,
        distinct=True,
    )
    space: str | None = option(
        None,
        "The space of the input, such as T1w, MNI152NLin2009cAsym:res-2, fsnative or fsLR; "
        "'native' for files with no space entity. Default: T1w, or else the only volume space.",
    )
    conditions: tuple[str, ...] = option(
        (),
        "Conditions to analyse. Other trials stay in the GLM as nuisance.",
        metavar="NAME",
        distinct=True,
    )
    roi: tuple[str, ...] = option(
        (),
        "Participant level: NAME finds the mask with label-NAME or desc-NAME, or a region of "
        "--atlas; NAME=PATTERN names a mask file, with {subject} for the label; "
        "NAME=sphere(X,Y,Z,RADIUS) is in millimetres of --atlas-space; with --atlas, "
        "NAME=REGION+REGION merges regions. Group level: the ROIs to analyse.",
        metavar="NAME[=PATTERN]",
        distinct=True,
    )
    bids_filter_file: Path | None = option(
        None, "A JSON file of BIDS entities that selects the input, as in fMRIPrep."
    )
    config_file: Path | None = option(
        None, "A TOML file of settings, named as the flags are. The command line wins over it."
    )
    nprocs: int | None = option(
        None,
        "Processes to use, or workers to start on a cluster. Default: the cores of this job.",
        aliases=("n-cpus",),
        metavar="N",
        minimum=1,
    )
    cluster: str | None = option(
        None,
        "Run on Dask: 'local', 'slurm', or the address of a running scheduler.",
        metavar="WHERE",
    )
    random_seed: int = option(
        0, "The seed of every random draw. Results never depend on --nprocs.", minimum=0
    )
    work_dir: Path | None = option(
        None,
        "Where a long null saves its progress. Default: .bids-mva/work in the output folder.",
        created=True,
    )
    skip_bids_validation: bool = option(
        False, "Do not run the BIDS validator on the input.", aliases=("skip-bids-validator",)
    )
    dry_run: bool = option(False, "Check the input and print what would be used; write nothing.")
    reports_only: bool = option(False, "Redraw the pages from the saved derivatives.")
    verbose: bool = option(False, "Print each step.", letter="v")
