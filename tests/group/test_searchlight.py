"""The searchlight on studies in one space: against its peers, on a planted effect and on noise."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bids_mva as mva
from bids_mva.errors import DataError, UsageError
from bids_mva.group.study import StudyData
from bids_mva.inputs.geometry import Volume
from tests.commands import analysed
from tests.oracles import searchlight as peers
from tests.searchlight_studies import grid_participant, grid_study

SHAPE = (6, 6, 5)
NAMES = ["c00", "c01", "c02", "c03"]
TABLE = pd.DataFrame({"condition": NAMES, "hand": [*"llrr"], "finger": [*"xyxy"]})
IN_PATCH = np.unravel_index(np.arange(180), SHAPE, order="F")[0] < 2


def noise(n_people=8, n_runs=4, n_conditions=4, seed=0):
    """Every voxel answers all conditions alike."""
    rng = np.random.default_rng(seed)
    shape = (n_people, n_runs, n_conditions, 180)
    return rng.normal(size=shape) + rng.normal(2, 1, (n_people, 1, 1, 180))


def with_hands(values):
    code = np.random.default_rng(1).normal(size=(len(values), 1, 1, 180)) * IN_PATCH
    return values + np.array([1, 1, -1, -1])[:, None] * code


def searched(study, **flags):
    result = analysed(study, "searchlight", **{"radius": 4.5, "n_permutations": 255, **flags})
    return replace(result, maps=list(result.maps))


def map_of(result, owner=None, **entities):
    (found,) = (
        own
        for own in result.maps
        if entities.items() <= own.entities.items() and (None if own.shared else own.owner) == owner
    )
    return found.flat()


@pytest.fixture(scope="module")
def planted():
    return searched(grid_study(with_hands(noise()), SHAPE), condition_table=TABLE)


@pytest.mark.parametrize("scaling", ["auto", "none"])
def test_the_maps_are_those_of_rsatoolbox_and_nilearn(scaling):
    rng = np.random.default_rng(0)
    mask = rng.random(SHAPE) < 0.8
    positions = np.flatnonzero(mask.ravel("F"))
    values = (with_hands(noise(1))[0] * rng.lognormal(size=180))[..., positions].astype(np.float32)
    person = grid_participant(0, values, SHAPE, positions)
    result = searched(StudyData((person,)), radius=6, noise_scaling=scaling)
    distance, accuracy = (
        person.geometry.unflatten(map_of(result, "sub-01", stat=stat))
        for stat in ("crossnobis", "accuracy")
    )
    if scaling == "auto":
        values = values - values.mean(axis=1, keepdims=True, dtype=float)
        values /= np.sqrt(np.mean(values**2, axis=(0, 1)))
    images, (centres, spheres) = peers.volumes(values, mask), peers.rsatoolbox_spheres(mask, 2)
    expected = peers.rsatoolbox_distances(images, 4, spheres[::12])
    assert_allclose(distance.ravel()[centres[::12]], expected, rtol=1e-5, atol=1e-6)
    some = np.isin(np.arange(mask.size), centres[::12]).reshape(SHAPE)
    expected = peers.nilearn_accuracies(images, 4, mask, some, person.geometry.affine, 6)
    assert_allclose(accuracy[some], expected[some])
    assert np.ptp(expected[some]) > 0.2 and not distance[~mask].any()
    assert result.tables["findings"]["p"].isna().all() and "there is one" in result.warnings[0]


def test_only_the_planted_effect_and_its_model_are_found_and_only_in_its_patch(planted):
    maps = planted.tables["maps"].set_index("contrast")
    assert maps.index[maps["p_fwe"] <= 0.05].str.removeprefix("searchlight").tolist() == [
        *("Crossnobis", "Accuracy", "EffectHand", "ModelHand")
    ]
    far = np.unravel_index(np.arange(180), SHAPE, order="F")[0] > 2
    for label in ("searchlightCrossnobis", "searchlightEffectHand", "searchlightModelHand"):
        significant = map_of(planted, contrast=label, desc="fweTfce") <= 0.05
        assert significant[IN_PATCH].mean() > 0.8 and not significant[far].any()
        assert (significant == (map_of(planted, seg=label) > 0)).all()
    assert map_of(planted, contrast="searchlightModelHand", stat="meanr")[IN_PATCH].min() > 0.6


def test_the_tables_agree_with_the_maps(planted):
    for stat, chance in {"crossnobis": 0, "accuracy": 0.25}.items():
        each = np.array([map_of(planted, f"sub-0{n}", stat=stat) for n in range(1, 9)], float)
        label = f"searchlight{stat.title()}"
        t = map_of(planted, contrast=label, stat="t")
        assert_allclose(t, stats.ttest_1samp(each, chance).statistic, atol=1e-9)
        assert_allclose(map_of(planted, contrast=label, stat="mean"), each.mean(axis=0))
        row = planted.tables["clusters"].query("measure == @stat").iloc[0]
        inside = map_of(planted, seg=label) == 1
        peak = np.unravel_index(np.where(inside, t, 0).argmax(), SHAPE, order="F")
        assert (row["size"], row["t"]) == (inside.sum(), t[inside].max())
        assert_allclose(row[["x", "y", "z"]].astype(float), 3 * np.array(peak))


def test_the_effects_add_up_to_the_distance(planted):
    effects = [
        m.flat() for m in planted.maps if m.owner == "sub-02" and m.entities["stat"] == "strength"
    ]
    assert len(effects) == 3
    assert_allclose(2 / 3 * sum(effects), map_of(planted, "sub-02", stat="crossnobis"), atol=1e-6)


def test_an_accuracy_that_a_noisy_condition_lifts_is_not_significant():
    values = np.random.default_rng(0).normal(size=(40, 4, 4, 180)) * np.array([4, 1, 1, 1])[:, None]
    result = searched(grid_study(values, SHAPE), n_permutations=99)
    assert map_of(result, contrast="searchlightAccuracy", stat="t").mean() > 1
    assert (result.tables["maps"]["p_fwe"] > 0.05).all() and result.tables["clusters"].empty


def test_uneven_noise_does_not_bias_a_models_fit_to_imported_effects():
    """Each voxel is its own neighbourhood. Dividing by the root mean square would fail this."""
    rng, lags = np.random.default_rng(0), np.abs(np.subtract.outer(range(4), range(4)))
    mixing = np.array([0.5, 1, 1, 1])[:, None] * np.linalg.cholesky(0.5**lags)
    values = mixing @ rng.normal(size=(4, 4, 64_000)) + rng.normal(0, 0.5, (4, 64_000))
    result = searched(grid_study(values[None], (40, 40, 40)), radius=1, condition_table=TABLE)
    fits = map_of(result, "sub-01", contrast="searchlightModelFinger", stat="covariance")
    assert abs(stats.ttest_1samp(fits, 0).statistic) < 3


def test_a_model_is_matched_by_the_names_of_its_conditions():
    order = ["c02", "c00", "c03", "c01"]
    apart = np.not_equal.outer(*[np.isin(order, NAMES[:2])] * 2)
    model = pd.DataFrame(7.0 * apart, order, order)
    result = searched(grid_study(with_hands(noise(2)), SHAPE), models={"side": model})
    both = searched(grid_study(with_hands(noise(2)), SHAPE), condition_table=TABLE)
    for stat in ("r", "covariance"):
        assert_allclose(
            map_of(result, "sub-01", contrast="searchlightModelSide", stat=stat),
            map_of(both, "sub-01", contrast="searchlightModelHand", stat=stat),
            atol=1e-6,
        )
    assert "cannot reach 0.05" in result.tables["findings"]["caveat"][0]


def test_runs_that_lack_conditions_cost_only_what_they_cannot_give():
    present = np.ones((7, 4, 4), bool)
    present[0, ::2, 3] = False  # not in the odd runs
    present[1, 1:, 0] = False  # in one run
    present[2] = np.array([[1, 1, 0, 0], [0, 0, 1, 1]] * 2)  # two sets that never meet
    values = with_hands(noise(7))
    people = [grid_participant(n, values[n], SHAPE, present=present[n]) for n in range(7)]
    result = searched(StudyData(tuple(people)), condition_table=TABLE)
    assert list(result.summary["Excluded"]) == ["sub-02", "sub-03"]
    counts = result.tables["maps"].groupby("measure")["n_participants"].max().to_dict()
    assert counts == {"crossnobis": 5, "accuracy": 5, "effect": 5, "model": 4}
    assert any("'sub-01 in model'" in text and "odd runs" in text for text in result.warnings)


def test_another_grid_in_the_template_is_resampled_and_each_voxel_has_those_who_cover_it(planted):
    values = with_hands(noise())
    study = grid_study(values, SHAPE)
    mirrored = values[1].reshape(4, 4, 5, 6, 6)[..., ::-1].reshape(4, 4, 180)
    affine = np.array([[-3.0, 0, 0, 15], [0, 3, 0, 0], [0, 0, 3, 0], [0, 0, 0, 1]])
    turned = replace(grid_participant(1, mirrored, SHAPE), geometry=Volume(SHAPE, affine))
    cut = grid_participant(2, values[2, ..., :90], SHAPE)
    first, _, _, *rest = study.participants
    result = searched(StudyData((first, turned, cut, *rest)))
    t, expected = (
        map_of(own, contrast="searchlightCrossnobis", stat="t") for own in (result, planted)
    )
    assert_allclose(t[:36], expected[:36], rtol=1e-4)
    counts = map_of(result, contrast="searchlightCrossnobis", stat="count")
    assert counts.tolist() == [len(values)] * 90 + [len(values) - 1] * 90
    others = map_of(
        searched(StudyData((first, turned, *rest))), contrast="searchlightCrossnobis", stat="t"
    )
    assert_allclose(t[90:], others[90:], rtol=1e-4)


def test_voxels_that_half_of_the_participants_lack_are_not_tested():
    values = with_hands(noise())
    people = [
        grid_participant(n, own[..., : 90 if n % 2 else 180], SHAPE) for n, own in enumerate(values)
    ]
    result = searched(StudyData(tuple(people)))
    assert result.summary["TestedPlaces"] == 90
    assert (map_of(result, contrast="searchlightCrossnobis", desc="fweMaxT")[90:] == 1).all()
    assert not map_of(result, contrast="searchlightCrossnobis", stat="t")[90:].any()


def test_data_that_name_no_space_are_not_taken_to_be_in_one():
    people = [replace(p, entities={}) for p in grid_study(noise(2), SHAPE).participants]
    result = searched(StudyData(tuple(people)), radius=2)
    assert result.summary["NoGroupMap"] and not any(found.shared for found in result.maps)
    assert "--searchlight-radius is 2, in millimetres" in result.warnings[0]


def test_what_cannot_be_searched_is_refused(monkeypatch):
    arrays = mva.Study.from_arrays([np.eye(4) + 1] * 2, [*"abab"], [1, 1, 2, 2])
    with pytest.raises(DataError, match="where each feature lies"):
        mva.analyze(arrays, "searchlight")
    with pytest.raises(DataError, match="there is one run"):
        searched(grid_study(noise(2, n_runs=1), SHAPE))
    with pytest.raises(DataError, match="too few runs hold the conditions together"):
        searched(
            grid_study(noise(2), SHAPE, present=np.array([[1, 1, 0, 0], [0, 0, 1, 1]] * 2) > 0)
        )
    with pytest.raises(UsageError, match="--searchlight-radius: 0 is below"):
        searched(grid_study(noise(2), SHAPE), radius=0)
    monkeypatch.setattr("bids_mva.group.searchlight.sites._MOST_NEIGHBOURS", 1000)
    with pytest.raises(UsageError, match="Take a smaller radius"):
        searched(grid_study(noise(2), SHAPE))


@pytest.mark.parametrize(("first_noise", "uses_all"), [(1, True), (2.5, False)])
def test_models_use_all_pairs_of_runs_only_where_the_errors_are_even(first_noise, uses_all):
    values = noise() * np.array([first_noise, 1, 1, 1])[:, None]
    flags = {"radius": 1, "condition_table": TABLE, "noise_scaling": "none"}
    result = searched(grid_study(values, SHAPE), **flags)
    parts = values[0] if uses_all else np.array([values[0, half::2].mean(0) for half in (0, 1)])
    first, second = np.triu_indices(4, 1)
    differences = parts[:, first] - parts[:, second]
    distances = np.mean([a * b for a, b in combinations(differences, 2)], axis=0)
    expected = stats.zscore(first // 2 != second // 2) @ distances / 6
    fits = map_of(result, "sub-01", contrast="searchlightModelHand", stat="covariance")
    assert_allclose(fits, expected, atol=1e-5)
    assert len(result.summary["AllRunPairs"]) == len(values) * uses_all
