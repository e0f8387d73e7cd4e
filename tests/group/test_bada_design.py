"""BADA with factors, and with groups of participants."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bids_mva as mva

NAMES = ["L1", "L2", "L3", "R1", "R2", "R3"]
TABLE = pd.DataFrame({"hand": list("LLLRRR"), "finger": ["a", "b", "<c>"] * 2}, index=NAMES)
HAND, FINGER = np.repeat([1, -1], 3), np.tile([1, 0, -1], 2)
PLANTED = {"hand": HAND, "finger": FINGER, "hand:finger": HAND * FINGER}


def patterns(rng, signal, n_runs=4, noise=1.0):
    """Every voxel answers all conditions, and the ROI A also has the signal."""
    rois = {roi: rng.normal(0, noise, (n_runs, 6, 40)) + rng.gamma(3, size=40) for roi in "AB"}
    rois["A"] += np.outer(signal, rng.normal(size=40))
    return {roi: values.reshape(-1, 40) for roi, values in rois.items()}


def analyse(people, kept=None, groups=None, statistic="effect", **flags):
    n_rows = len(people[0]["A"])
    kept = np.ones(n_rows, bool) if kept is None else kept
    rows = np.flatnonzero(kept)
    people = {f"sub-{n}": {roi: own[rows] for roi, own in p.items()} for n, p in enumerate(people)}
    attributes = groups and pd.DataFrame({"participant_id": list(people), "group": list(groups)})
    study = mva.Study.from_arrays(
        people, np.array(NAMES)[rows % 6], rows // 6, statistic=statistic, attributes=attributes
    )
    flags |= {"group_column": "group"} if groups else {}
    return mva.analyze(study, "bada", n_permutations=199, n_bootstraps=10, nprocs=1, **flags)


def significant(table, *columns):
    return table.loc[table["p_fwe"] <= 0.05, list(columns)].to_numpy().tolist()


@pytest.mark.parametrize("effect", PLANTED)
@pytest.mark.parametrize(
    ("n_people", "n_runs", "population"),
    [(7, 4, "new participants"), (1, 8, "new runs of this participant")],
)
def test_a_planted_effect_is_found_as_that_and_no_other(effect, n_people, n_runs, population):
    rng = np.random.default_rng(0)
    people = [patterns(rng, PLANTED[effect], n_runs) for _ in range(n_people)]
    result = analyse(people, condition_table=TABLE)
    assert significant(result.tables["effects"], "roi", "effect") == [["A", effect]]
    inertia = result.tables["effectinertia"].set_index("effect")
    assert inertia.index.tolist() == list(PLANTED) and inertia["dim1"].idxmax() == effect
    assert_allclose(inertia["inertia"].sum(), sum(result.summary["Eigenvalues"]))
    fitted = result.tables["effectscores"].query("kind == 'fixed' and effect == @effect")
    assert_allclose((fitted.filter(like="dim") ** 2).sum(axis=1).mean(), inertia["inertia"][effect])
    rows = result.findings[result.findings["question"].str.contains(f"'{effect}'")]
    assert rows["roi"].tolist() == ["A", "B"] and set(rows["population"]) == {population}


def test_strengths_and_their_maps_follow_the_formula():
    people = [patterns(np.random.default_rng(n), HAND) for n in range(2)]
    result = analyse(people, condition_table=TABLE.iloc[::-1], noise_scaling="none")
    contrasted = HAND / 6**0.5 @ np.array([p["A"] for p in people]).reshape(2, 4, 6, 40)
    by_voxel = (contrasted.sum(axis=1) ** 2 - (contrasted**2).sum(axis=1)) / 12
    assert_allclose(result.tables["effects"]["strength"][0], by_voxel.mean(), rtol=1e-5)
    assert_allclose(result.values("sub-1", "badaEffectHand")[:40], by_voxel[1], atol=1e-4)
    assert "sign flips of runs" in result.methods_text


def test_runs_that_lack_conditions_leak_no_effect_into_another():
    rng = np.random.default_rng(0)
    people = [patterns(rng, 3 * HAND) for _ in range(7)]
    result = analyse(people, np.eye(6)[:4].ravel() == 0, condition_table=TABLE)
    assert significant(result.tables["effects"], "roi", "effect") == [["A", "hand"]]


def test_a_factor_that_changes_only_between_runs_has_no_test():
    rng = np.random.default_rng(0)
    kept = (np.arange(4)[:, None] % 2 == np.arange(6) // 3).ravel()
    result = analyse([patterns(rng, FINGER) for _ in range(7)], kept, condition_table=TABLE)
    table = result.tables["effects"]
    assert table["p"].isna().tolist() == (table["effect"] == "hand").tolist()
    assert ["A", "finger"] in significant(table, "roi", "effect")
    assert "only between runs" in result.findings["caveat"][1]


@pytest.mark.parametrize(
    ("table", "effects", "warning"),
    [
        (TABLE.assign(finger=[1, 2, 3] * 2), ["hand", "(remainder)"], "numbers is a feature"),
        (TABLE.assign(hand="L"), ["finger", "(remainder)"], "the same level"),
        (TABLE.assign(name=NAMES), list(PLANTED), "stands for both"),
        (TABLE.assign(finger=list("aababb")), [*PLANTED, "(remainder)"], "not balanced"),
        (TABLE.assign(**dict.fromkeys("vwxyz", NAMES)), [], "at most 6 factors"),
    ],
)
def test_what_a_table_cannot_give_is_said(table, effects, warning):
    result = analyse([patterns(np.random.default_rng(0), HAND)], condition_table=table)
    assert warning in " ".join(result.summary["Warnings"])
    assert list(result.tables.get("effectinertia", {"effect": []})["effect"]) == effects


@pytest.mark.parametrize("other", [FINGER * 1.5**0.5, 0 * HAND], ids=["shape", "size"])
def test_groups_that_differ_are_found(other):
    rng = np.random.default_rng(0)
    people = [patterns(rng, HAND if n < 5 else other) for n in range(12)]
    table = analyse(people, groups="aaaaabbbbbbb").tables["groups"]
    assert significant(table, "roi", "n_a", "n_b") == [["A", 5, 7]]
    assert_allclose(table.loc[0, ["inertia_a", "inertia_b"]].tolist(), [1, other.var()], atol=0.2)


def test_a_noisier_group_with_the_same_signal_does_not_differ():
    rng = np.random.default_rng(0)
    people = [patterns(rng, HAND, noise=2.5 if n < 6 else 1) for n in range(16)]
    result = analyse(people, groups="a" * 6 + "b" * 10)
    scores = result.tables["subtablescores"].query("roi == 'A' and condition == 'L1'")["dim1"]
    assert stats.ttest_ind(scores[:6], scores[6:]).pvalue < 0.05, "once scaled, they do differ"
    assert significant(result.tables["groups"], "roi") == []


def test_the_comparison_of_groups_says_what_weakens_it():
    rng = np.random.default_rng(0)
    people = [patterns(rng, HAND, noise=10 if n == 2 else 1) for n in range(6)]
    warnings = " ".join(analyse(people, groups="aaabbb", statistic="t").summary["Warnings"])
    assert all(
        text in warnings for text in ("sub-2 lies far", "shrink with noise", "fewer than 10")
    )
    assert "Groups were not compared" in " ".join(
        analyse(people[:2], groups="ab").summary["Warnings"]
    )


def test_a_misspelt_group_is_named():
    rng = np.random.default_rng(0)
    result = analyse([patterns(rng, HAND) for _ in range(7)], groups="aaabbbB")
    assert "fewer than 2 participants: the group 'B'" in " ".join(result.summary["Warnings"])
