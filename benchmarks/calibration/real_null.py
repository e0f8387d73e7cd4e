"""A null from real data: the finger betas of Ejaz et al. (2015), labels shuffled within runs."""

import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

from benchmarks.commands import run_quietly
from bids_mva.derivatives.manifest import find_participants
from bids_mva.stats.resampling import generator

FINGERS = Path(__file__).resolve().parents[3] / "shared" / "data" / "ejaz-fingers"


class DataAbsentError(Exception):
    pass


def shuffled_fingers(seed):
    """The seven participants, each with labels shuffled on its own."""
    shuffled = []
    for index, person in enumerate(_fingers()):
        rng = generator(seed, "real null", index)
        conditions, runs = person.arrays["runs/conditions"].copy(), person.arrays["runs/runs"]
        for run in range(len(person.runs)):
            conditions[runs == run] = rng.permutation(conditions[runs == run])
        shuffled.append(replace(person, arrays={**person.arrays, "runs/conditions": conditions}))
    return shuffled


@cache
def _fingers():
    if not FINGERS.is_dir():
        raise DataAbsentError("it needs ../shared/data/ejaz-fingers")
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--roi", "M1", "--nprocs", "1", "--skip-bids-validation"]
        run_quietly(FINGERS, folder, "participant", *flags)
        opened = [saved.open() for saved in find_participants(Path(folder))]
        return [replace(person, arrays=dict(person.arrays)) for person in opened]
