"""The comparison of groups in the hierarchical mixture: false positives and power."""

from functools import partial
from unittest.mock import patch

import numpy as np

from benchmarks.calibration import plain
from benchmarks.calibration.scenario import Measure, Scenario, fired, judged
from bids_mva.group.vmf.groups import compare_systems
from bids_mva.group.vmf.sample import gather
from bids_mva.methods.vmf.hierarchy import Hierarchy, fit_hierarchy
from bids_mva.methods.vmf.mixture import fit_mixture
from bids_mva.settings.vmf import VmfSettings
from bids_mva.stats.resampling import generator
from tests.planted_groups import Cohort, two_groups

STUDIES_PER_DESIGN = 200
ANY = "Any size or profile differs"
PLAIN = "The same without equal noise"


def _comparison(study, seed, n_systems):
    """A function that compares the systems. The consistency test and its check are spared."""
    settings = VmfSettings(
        seed,
        n_permutations=199,
        group_column="group",
        systems=(n_systems,),
        min_voxels=30,
        starts=1,
    )
    with patch("bids_mva.group.vmf.sample._exchangeable"):
        sample = gather(study, settings)
    procedure = sample.procedure
    profiles = [own.profiles(own.labels, procedure.selection).values for own in procedure.blocks]
    pooled = fit_mixture(np.hstack(profiles), n_systems, procedure.search, generator(seed, "fit"))
    fitted = fit_hierarchy(profiles, Hierarchy.around(pooled, len(profiles)), settings.tolerance)
    return partial(compare_systems, study, settings, sample, fitted)


def _false_positives(compare, also_plain):
    compared = compare()
    outcomes = judged(ANY, compared.table.p_fwe.min(), compared.caveats)
    if also_plain:
        with patch("bids_mva.group.vmf.groups.with_noise", lambda blocks, *_: blocks):
            p = compare().table.p_fwe.min()
        outcomes[Measure(PLAIN, "false positives, refused")] = fired(p)
    return outcomes


def on_design(case, study, seed):
    if len(study.participants) < 2 or len(case.design.conditions) < 3:
        return {}
    return _false_positives(_comparison(study, seed, 4), also_plain=False)


def _alike(controls, patients, n_systems, seed):
    compare = _comparison(two_groups(controls, patients, seed)[0], seed, n_systems)
    return _false_positives(compare, also_plain=controls.noise != patients.noise)


def _planted(patients, seed):
    compare = _comparison(two_groups(Cohort(), patients, seed)[0], seed, 3)
    compared, sizes = compare(), compare.args[-1].weights
    p = compared.table.groupby("measure").p_fwe.min()
    planted, other = ("size", "profile") if patients.growth else ("profile", "size")
    found = {Measure(f"A {planted} differs", "power"): fired(p[planted])}
    if patients.growth and patients.noise == Cohort().noise:
        # Doubled, as the default is for asking about the profiles too.
        by_hand = 2 * plain.welch(sizes, np.arange(len(sizes)) >= Cohort().n_participants)
        found[Measure("A size differs", "power", "plain")] = fired(by_hand.min())
    return found | judged(f"A {other} differs", p[other], compared.caveats)


_NULLS = {
    "10 against 10 with 2.5 times the noise, K = 5": (
        Cohort(10, 150),
        Cohort(10, 150, noise=2.0),
        5,
    ),
    "16 against 4 with 2.5 times the noise": (Cohort(16, 150), Cohort(4, 150, noise=2.0), 3),
    "one condition is noisier in one group": (Cohort(), Cohort(noise=(2.0, *[0.8] * 5)), 3),
    "12 against 12 with half the runs": (Cohort(12, 150), Cohort(12, 150, n_runs=2), 3),
    "one group has a fifth of the voxels, K = 5": (Cohort(), Cohort(n_voxels=60), 5),
}
_PLANTED = {
    "a system's share is 32% and not 22%": Cohort(growth=0.1),
    "the same in a group with twice the noise": Cohort(growth=0.1, noise=1.6),
    "a profile is turned by 8.5°": Cohort(shift=0.5),
}
SCENARIOS = [
    *(Scenario(f"vMF groups: {name}", 500, partial(_alike, *own)) for name, own in _NULLS.items()),
    *(
        Scenario(f"vMF groups: {name}", 100, partial(_planted, own))
        for name, own in _PLANTED.items()
    ),
]
