"""The arrays of the searchlight, each against a peer or an obvious loop."""

import warnings
from itertools import combinations

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nilearn.maskers import NiftiMasker
from nilearn.mass_univariate import permuted_ols
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.distance import cdist

from bids_mva.methods.distatis.crossnobis import run_products
from bids_mva.methods.effect_strength import strength_weights
from bids_mva.methods.patterns import stack_runs
from bids_mva.methods.searchlight import measures
from bids_mva.methods.searchlight.flips import LARGEST_T, flip_maps, mean_skew
from bids_mva.methods.searchlight.measures import SiteRuns
from bids_mva.methods.searchlight.neighbours import Neighbours, VertexSites, VoxelSites
from bids_mva.methods.searchlight.tfce import enhanced
from bids_mva.methods.workers import Workers
from bids_mva.stats.resampling import sign_flips
from tests.searchlight_studies import sheet

SEEDS = st.integers(0, 10**6)


def lists(near):
    return np.split(near.members, near.starts[1:-1])


def matrix(near):
    return np.array([np.isin(np.arange(len(near.sizes)), own) for own in lists(near)])


def holed(rng, shape=(5, 4, 3)):
    mask = rng.random(shape) < 0.8
    return mask, VoxelSites(np.argwhere(mask), np.diag([3.0, 3, 3, 1]))


def gappy_runs(rng, n_sites, n_runs=6, n_conditions=4):
    """Each run has an offset, and each of the last two lacks a condition."""
    present = np.ones((n_runs, n_conditions), bool)
    present[[-2, -1], rng.choice(n_conditions, 2)] = False
    values = rng.normal(size=(n_runs, n_conditions, n_sites)) + rng.normal(size=(n_runs, 1, 1))
    values += rng.normal(0, 0.5, (n_conditions, n_sites))
    return SiteRuns((values * present[:, :, None]).astype(np.float32), present)


@settings(max_examples=15)
@given(SEEDS, st.floats(0.5, 12))
def test_spheres_are_measured_in_millimetres_on_any_grid(seed, radius):
    rng = np.random.default_rng(seed)
    affine = nib.affines.from_matvec(
        np.diag([2, -3, 4]) + rng.uniform(-0.6, 0.6, (3, 3)), [9, 0, 1]
    )
    sites = VoxelSites(np.argwhere(rng.random((6, 5, 4)) < 0.7) + 3, affine)
    points = nib.affines.apply_affine(affine, sites.indices)
    assert_allclose(sites.points, points)
    assert_array_equal(matrix(sites.within(radius)), cdist(points, points) <= radius + 1e-4)
    assert_array_equal(matrix(sites.touching()), cdist(sites.indices, sites.indices) == 1)


def test_a_rounded_voxel_size_keeps_the_rim():
    sites = VoxelSites(np.argwhere(np.ones((7, 7, 7))), np.diag([float(np.float32(2.4))] * 3 + [1]))
    assert sites.within(7.2).sizes.max() == 123


def test_discs_follow_a_rolled_sheet_and_never_jump_its_fold():
    """Rolling keeps the lengths along the sheet, and brings its two ends together."""
    flat, triangles = sheet(24, 1.5)
    turn = np.ptp(flat[:, 0]) / (2.6 * np.pi)
    angle = flat[:, 0] / turn
    rolled = np.column_stack([turn * np.cos(angle), flat[:, 1], turn * np.sin(angle)])
    chosen = np.flatnonzero(np.random.default_rng(0).random(len(flat)) < 0.8)
    sites, along = VertexSites(chosen, rolled, triangles), cdist(flat[chosen], flat[chosen])
    inside = matrix(sites.within(9))
    assert inside[along <= 9 / 1.036].all() and not inside[along > 9.04].any()
    assert (cdist(sites.points, sites.points)[~inside] < 5).any()
    assert_array_equal(matrix(sites.touching()), np.isclose(along, 1.5))


def test_a_mesh_may_hold_empty_and_repeated_triangles():
    points, triangles = sheet(5)
    spoilt, every = np.vstack([triangles, triangles[:1], [[3, 3, 4]]]), np.arange(25)
    found, expected = (VertexSites(every, points, own).within(4.5) for own in (spoilt, triangles))
    assert_array_equal(matrix(found), matrix(expected))


def test_joined_structures_stay_apart():
    line = VoxelSites(np.argwhere(np.ones((3, 1, 1))), np.eye(4)).touching()
    both = Neighbours.joined([line, line])
    assert both.components(np.array([0, 1, 2, 3, 5])).tolist() == [0, 0, 0, 1, 2]


@settings(max_examples=5)
@given(SEEDS)
def test_distances_are_those_of_distatis_in_each_sphere_though_runs_lack_conditions(seed):
    rng = np.random.default_rng(seed)
    near = holed(rng)[1].within(4.5)
    runs, names = gappy_runs(rng, len(near.sizes)), np.array([*"abcd"])
    weights = strength_weights(measures.distance_contrasts(4), runs.present)
    (found,) = measures.strengths(runs, [weights], near)
    rows = zip(runs.values, runs.present, strict=True)
    patterns = stack_runs([(run[has], names[has], np.flatnonzero(has)) for run, has in rows])
    for site in rng.choice(len(found), 4):
        expected = run_products(patterns.columns(lists(near)[site]), names).crossnobis().mean()
        assert found[site] == pytest.approx(expected)


@settings(max_examples=5)
@given(SEEDS)
def test_accuracies_are_those_of_a_loop_though_runs_lack_conditions(seed):
    rng = np.random.default_rng(seed)
    near = holed(rng)[1].within(4.5)
    runs = gappy_runs(rng, len(near.sizes))
    run_of, labels = np.nonzero(runs.present)
    for found, members in zip(measures.accuracies(runs, near)[::5], lists(near)[::5], strict=True):
        rows, hits = runs.values[runs.present][:, members].astype(float), []
        for row, run, label in zip(rows, run_of, labels, strict=True):
            means = [rows[(run_of != run) & (labels == other)].mean(axis=0) for other in range(4)]
            hits.append(cdist([row], means).argmin() == label)
        assert found == pytest.approx((np.bincount(labels, hits) / np.bincount(labels)).mean())


def test_model_fits_are_those_of_the_distances_between_odd_and_even_runs():
    """Ten conditions have more pairs than one tile holds."""
    rng = np.random.default_rng(0)
    near, models = holed(rng)[1].within(4.5), rng.random((2, 45))
    runs = gappy_runs(rng, len(near.sizes), n_conditions=10)
    covariances, correlations = measures.model_fits(
        runs, measures.half_weights(runs.present), models, near
    )
    halves, squares = [], 0
    for half in (slice(0, None, 2), slice(1, None, 2)):
        run_of, labels = np.nonzero(runs.present[half])
        design = np.hstack([np.eye(10)[labels], np.eye(3)[run_of]])
        rows = runs.values[half][runs.present[half]]
        halves.append(np.linalg.lstsq(design, rows)[0])
        squares += ((rows - design @ halves[-1]) ** 2).sum(axis=0)
    variance = (squares + 8 * np.median(squares) / 34) / (34 + 8)
    noise = measures.within_half_noise(runs, measures.half_weights(runs.present))
    assert_allclose(noise**2, variance)
    for site, members in enumerate(lists(near)[:6]):
        odd, even = (own[:, members] for own in halves)
        distances = [
            np.mean((odd[a] - odd[b]) * (even[a] - even[b])) for a, b in combinations(range(10), 2)
        ]
        assert_allclose(correlations[:, site], np.corrcoef(distances, models)[0, 1:])
        assert_allclose(covariances[:, site], stats.zscore(models, axis=1) @ distances / 45)


def test_halves_that_lack_a_condition_have_no_weights():
    present = np.ones((4, 3), bool)
    present[[0, 2], 1] = False
    assert measures.half_weights(present) is None


def test_t_its_enhancement_and_their_p_values_are_nilearns():
    """Six participants have 64 arrangements, which are all that nilearn can draw."""
    rng = np.random.default_rng(0)
    mask, sites = holed(rng, (6, 5, 4))
    maps = sites.within(3).means(rng.normal(size=(len(sites), 6))).T + 0.8 * (
        sites.indices[:, 0] < 2
    )
    (found,) = flip_maps([maps], [sign_flips(6, 99, rng).rows], sites.touching(), Workers())
    masker = NiftiMasker(nib.Nifti1Image(mask.astype(np.uint8), sites.affine), reports=False).fit()
    flags = {"model_intercept": False, "two_sided_test": False, "random_state": 0}
    with warnings.catch_warnings(action="ignore"):
        peer = permuted_ols(np.ones((6, 1)), maps, n_perm=25, tfce=True, masker=masker, **flags)
        many = permuted_ols(np.ones((6, 1)), maps, n_perm=3000, **flags)
    assert_allclose(found.observed, [peer["t"][0], peer["tfce"][0]], rtol=1e-5)
    for ours, theirs in zip(found.largest, (peer["h0_max_t"], peer["h0_max_tfce"]), strict=True):
        assert np.isclose(theirs.T, ours, rtol=1e-5).any(axis=1).all()
    assert_allclose(found.p()[0], 10 ** -many["logp_max_t"][0], atol=0.03)
    assert found.p().min(axis=1).tolist() == [1 / 64, 1 / 64]


@settings(max_examples=4)
@given(SEEDS)
def test_enhancement_on_a_mesh_is_the_sum_over_thresholds(seed):
    rng = np.random.default_rng(seed)
    touching = VertexSites(np.arange(49), *sheet(7)).touching()
    values, expected = rng.normal(size=49), np.zeros(49)
    for threshold in np.linspace(0, values.max(), 101)[1:]:
        above = np.flatnonzero(values >= threshold)
        parts = touching.components(above)
        expected[above] += threshold**2 * np.sqrt(np.bincount(parts)[parts])
    assert_allclose(enhanced(values, touching), expected, atol=1e-9)


def test_equal_values_give_the_largest_t_and_zeros_give_none():
    maps = np.tile([0.5, 0.0, -0.5], (6, 1))
    touching = VoxelSites(np.argwhere(np.ones((3, 1, 1))), np.eye(4)).touching()
    signs = sign_flips(6, 99, np.random.default_rng(0)).rows
    (found,) = flip_maps([maps], [signs], touching, Workers())
    assert_allclose(found.t, [LARGEST_T, 0, -LARGEST_T])
    assert found.p().tolist() == [[2 / 64, 1, 1]] * 2


def test_maps_are_corrected_together_and_tasks_keep_their_order():
    rng = np.random.default_rng(0)
    touching, signs = holed(rng)[1].touching(), sign_flips(12, 1200, rng).rows
    maps = rng.normal(0.3, 1, (2, 12, len(touching.sizes)))
    first, second = flip_maps(list(maps), [signs, signs], touching, Workers())
    flipped = signs[:, None, :, None] * maps
    t = flipped.mean(axis=2) / stats.sem(flipped, axis=2)
    expected = (t.max(axis=(1, 2))[:, None] >= t[0, 0] - 1e-9).mean(axis=0)
    assert_allclose(first.p([second])[0], expected)


def test_the_allowance_for_skew_removes_its_false_positives():
    rng, fired = np.random.default_rng(0), []
    touching = VoxelSites(np.argwhere(np.ones((5, 5, 4))), np.eye(4)).touching()
    for _ in range(150):
        maps, signs = 4 - rng.gamma(4, size=(20, 100)), sign_flips(20, 39, rng).rows
        both = flip_maps([maps] * 2, [signs] * 2, touching, Workers(), [0, mean_skew(maps)])
        fired.append([own.p()[0].min() <= 0.05 for own in both])
    assert mean_skew(maps) == pytest.approx(stats.skew(maps, bias=False).mean())
    plain, allowed = np.mean(fired, axis=0)
    assert plain > 0.15 and allowed < 0.09
