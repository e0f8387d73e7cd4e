"""The searchlight, against rsatoolbox and nilearn. Times are those of the CPU, on one core."""

import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np

from benchmarks.measure import Row, isolated
from bids_mva.derivatives.archive import Archive
from bids_mva.group.searchlight.participant import site_runs
from bids_mva.group.searchlight.plan import CROSSNOBIS, make_plan
from bids_mva.group.searchlight.sites import structures_of
from bids_mva.group.study import StudyData
from bids_mva.methods.searchlight.flips import flip_maps
from bids_mva.methods.searchlight.measures import accuracies, strengths
from bids_mva.methods.workers import Workers
from bids_mva.settings.searchlight import SearchlightSettings
from bids_mva.stats.resampling import sign_flips
from tests.commands import analysed
from tests.searchlight_studies import VOXEL_MM, grid_participant

N_CENTRES, N_RUNS, N_FLIPS = 50_000, 8, 10_000
RADIUS = 3 * VOXEL_MM
AFFINE = np.diag([VOXEL_MM] * 3 + [1])
_TIMED_CENTRES = {"crossnobis": 200, "accuracy": 100}
_TIMED_FLIPS = 20
_FLIPS_FOR_SCALING = 500


def _timed(function):
    start = time.process_time()
    result = function()
    return time.process_time() - start, result


def _ball(n_centres):
    """A mask of so many voxels, and their positions."""
    side = int(1.25 * np.cbrt(n_centres)) + 2
    radii = np.linalg.norm(np.indices([side] * 3) - (side - 1) / 2, axis=0).ravel("F")
    positions = np.sort(np.argsort(radii, kind="stable")[:n_centres])
    return np.isin(np.arange(side**3), positions).reshape([side] * 3, order="F"), positions


def _person(number, n_centres, n_conditions=8):
    (mask, positions), rng = _ball(n_centres), np.random.default_rng(number)
    values = rng.standard_normal((N_RUNS, n_conditions, n_centres), np.float32)
    values += 0.3 * rng.standard_normal(values.shape[1:], np.float32) * (positions % 1000 < 50)
    return grid_participant(number, values, mask.shape, positions)


def _ours(measure, person):
    """From the saved patterns to the map: the scaled patterns, and the map."""
    (own,) = make_plan(StudyData((person,)), SearchlightSettings()).people
    near = structures_of(person.geometry, person.positions(), {}).within(RADIUS)
    runs = site_runs(own, person.features(), scales=True)
    if measure == "accuracy":
        return runs.values, accuracies(runs, near)
    return runs.values, strengths(runs, [own.weights[CROSSNOBIS]], near)[0]


def _time_ours(measure):
    _ours(measure, _person(0, 100))  # loads the compiled code
    person = _person(0, N_CENTRES)
    return min(_timed(lambda: _ours(measure, person))[0] for _ in range(3))


def _time_peer(measure):
    """Its time for all centres, and its largest difference from our values at those it did."""
    from tests.oracles import searchlight as peers

    person, (mask, _) = _person(0, N_CENTRES), _ball(N_CENTRES)
    values, ours = _ours(measure, person)
    images, ours = peers.volumes(values, mask), peers.volumes(ours[None, None], mask).ravel()
    n_timed = _TIMED_CENTRES[measure]
    if measure == "crossnobis":
        finding, (centres, spheres) = _timed(lambda: peers.rsatoolbox_spheres(mask, 3))
        some = slice(None, None, N_CENTRES // n_timed)
        seconds, found = _timed(lambda: peers.rsatoolbox_distances(images, 8, spheres[some]))
        return finding + seconds * N_CENTRES / n_timed, np.abs(found - ours[centres[some]]).max()

    def decode(count):
        centres = np.flatnonzero(mask)[:: N_CENTRES // count]
        chosen = np.isin(np.arange(mask.size), centres).reshape(mask.shape)
        found = peers.nilearn_accuracies(images, 8, mask, chosen, AFFINE, RADIUS)
        return np.abs(found.ravel() - ours)[centres].max()

    # What it spends once, on reading and masking, is not scaled.
    once, (seconds, difference) = _timed(lambda: decode(1))[0], _timed(lambda: decode(n_timed))
    return once + (seconds - once) * (N_CENTRES - 1) / (n_timed - 1), difference


def _time_group_test():
    """Ours, and nilearn's with and without TFCE; and the largest relative difference of maps."""
    from nilearn.maskers import NiftiMasker
    from nilearn.mass_univariate import permuted_ols

    person, rng, (mask, _) = _person(0, N_CENTRES), np.random.default_rng(0), _ball(N_CENTRES)
    structures = structures_of(person.geometry, person.positions(), {})
    maps = structures.within(RADIUS).means(rng.normal(size=(N_CENTRES, 20))).T

    def ours(n_flips):
        return flip_maps(
            [maps], [sign_flips(20, n_flips, rng).rows], structures.touching, Workers()
        )

    ours(1)
    seconds, (found,) = _timed(lambda: ours(N_FLIPS))
    # With the mask transposed, nilearn numbers the voxels as we do.
    masker = NiftiMasker(nib.Nifti1Image(mask.T.astype(np.uint8), AFFINE), reports=False).fit()
    flags = {"model_intercept": False, "two_sided_test": False, "masker": masker, "tfce": True}

    def theirs(n_flips):
        with warnings.catch_warnings(action="ignore"):
            return permuted_ols(np.ones((20, 1)), maps, n_perm=n_flips, random_state=0, **flags)

    once, (peer, result) = _timed(lambda: theirs(1))[0], _timed(lambda: theirs(1 + _TIMED_FLIPS))
    expected = np.vstack([result["t"], result["tfce"]])
    difference = (np.abs(found.observed - expected).max(axis=1) / expected.max(axis=1)).max()
    return seconds, once + (peer - once) * N_FLIPS / _TIMED_FLIPS, difference


def _save(folder, n_people, n_centres, n_conditions):
    """Participants whose arrays lie on disk, as those of a fitted study do."""
    people = []
    for number in range(n_people):
        person, path = _person(number, n_centres, n_conditions), Path(folder, f"{number}.npz")
        np.savez(path, **person.arrays)
        people.append(replace(person, arrays=Archive(path)))
    return people


def _time_whole(people, n_flips):
    """Every map is encoded as for its file."""

    def whole(study, n_flips):
        result = analysed(study, "searchlight", radius=RADIUS, n_permutations=n_flips)
        return [len(file.content) for found in result.maps for file in found.encoded()]

    whole(StudyData(tuple(_person(number, 100) for number in range(5))), 19)
    return _timed(lambda: whole(StudyData(tuple(people)), n_flips))[0]


def _whole(n_people, n_centres, n_flips, n_conditions=8):
    with tempfile.TemporaryDirectory() as folder:
        return isolated(_time_whole, _save(folder, n_people, n_centres, n_conditions), n_flips)


def _against_peers():
    peers = {
        "crossnobis": (200, "rsatoolbox's `get_volume_searchlight` and `calc_rdm`"),
        "accuracy": (800, "nilearn's `SearchLight` with `NearestCentroid`"),
    }
    for measure, (ratio, name) in peers.items():
        (seconds, peak), ((peer, difference), _) = (
            isolated(timer, measure) for timer in (_time_ours, _time_peer)
        )
        yield Row(
            f"Searchlight, {measure}: 50,000 centres, a radius of 3 voxels, 8 runs × 8 conditions",
            seconds,
            peak,
            f"{name} (scaled from {_TIMED_CENTRES[measure]} centres; values differ by "
            f"{difference:.0g})",
            peer,
            target=f"{ratio} times as fast, with the same values",
            met=peer >= ratio * seconds and difference < 1e-6,
        )
    (seconds, peer, difference), _ = isolated(_time_group_test)
    yield Row(
        "Searchlight, the test of one map: 20 participants, 50,000 voxels, 10,000 sign flips",
        seconds,
        None,
        f"nilearn's `permuted_ols` with TFCE (scaled from {_TIMED_FLIPS} flips; t and TFCE differ "
        f"by {difference:.0g} of their largest)",
        peer,
        target="5 times as fast, with the same statistics",
        met=peer >= 5 * seconds and difference < 1e-5,
    )


def _sizes():
    seconds, peak = _whole(20, N_CENTRES, N_FLIPS)
    yield Row(
        "Searchlight, the whole: 20 participants of 50,000 voxels, both maps, 10,000 sign flips",
        seconds,
        peak,
        "2 minutes on each of two cores",
        240,
        target="no longer, under 2 GB",
        met=seconds <= 240 and peak < 2000,
    )
    small, _ = _whole(10, 5000, _FLIPS_FOR_SCALING)
    for what, size in {"voxels": (10, 50_000), "participants": (100, 5000)}.items():
        seconds, peak = _whole(*size, _FLIPS_FOR_SCALING)
        yield Row(
            f"Searchlight, ten times the {what}: {size[0]} participants of {size[1]:,} voxels, "
            f"{_FLIPS_FOR_SCALING} sign flips",
            seconds,
            peak,
            "ten times our time for 10 participants of 5,000 voxels",
            10 * small,
            target="at most 1.5 times as long",
            met=seconds <= 15 * small,
        )
    (seconds, peak), (few, few_peak) = (_whole(1, N_CENTRES, 1, count) for count in (92, 8))
    yield Row(
        "Searchlight, 92 conditions: one participant of 50,000 voxels, 8 runs",
        seconds,
        peak,
        "our time for 8 conditions, times (92 / 8)²",
        few * (92 / 8) ** 2,
        few_peak,
        "under 2 GB",
        peak < 2000,
    )


def rows():
    yield from _against_peers()
    yield from _sizes()
