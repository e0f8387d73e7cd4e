"""LLDA of groups on one condition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import bids_mva as mva
from bids_mva.errors import DataError, UsageError
from bids_mva.methods.llda.discriminant import discriminant

ROIS = ("a", "b", "c")
GROUPS = ["patient"] * 6 + ["control"] * 12


def patterns(effect=0.0, noise=1.0):
    """Two runs of one condition. Patients have ``effect`` more in b, and ``noise`` times more."""
    rng = np.random.default_rng(0)
    return [
        {
            roi: 3 + effect * (roi == "b") * ill + (noise if ill else 1) * rng.normal(size=(2, 30))
            for roi in ROIS
        }
        for ill in np.array(GROUPS) == "patient"
    ]


def analyse(people, groups=GROUPS, statistic="effect", **flags):
    attributes = {"group": groups}
    study = mva.Study.from_arrays(
        people, ["tap"] * 2, [1, 2], attributes=attributes, statistic=statistic
    )
    return mva.analyze(study, "llda", **{"group_column": "group", "nprocs": 1, **flags})


def test_the_planted_roi_is_found_and_equals_scipy():
    people = patterns(effect=1)
    result = analyse(people)
    table = result.tables["groups"]
    assert table.roi[table.p_fwe <= 0.05].tolist() == ["b"] == [table.roi[table.weight.idxmin()]]
    means = np.array([[own[roi].mean() for roi in ROIS] for own in people])
    t = stats.ttest_ind(means[6:], means[:6], equal_var=False).statistic
    assert_allclose(table.t, t, atol=1e-4)
    welch = stats.ttest_ind(means[6:], means[:6], equal_var=False)
    assert_allclose(table.p, welch.pvalue, atol=0.05)
    assert result.summary["P"] == table.p_fwe.min()
    assert result.findings.p_fwe.tolist() == [result.summary["P"], *table.p_fwe]
    assert_allclose(result.values("sub-01", "llda_weight"), table.weight.repeat(30), rtol=1e-6)
    assert "wild bootstrap" in result.methods_text and list(result.figures) == [
        "responses",
        "weights",
    ]


def test_noise_alone_does_not_lower_a_groups_response():
    table = analyse(patterns(noise=4)).tables["groups"]
    assert_allclose(table[["mean_a", "mean_b"]], 3, atol=0.5)
    assert (table.p_fwe > 0.05).all()


def test_the_discriminant_is_that_of_scikit_learn_in_a_large_sample():
    rng = np.random.default_rng(0)
    first, second = rng.normal(size=(2, 5000, 4)) @ rng.normal(size=(4, 4)) + [[[1]], [[0]]]
    lda = LinearDiscriminantAnalysis().fit(np.vstack([first, second]), np.repeat([1, 0], 5000))
    expected = lda.coef_[0] * np.sqrt(first.var(axis=0) + second.var(axis=0))
    assert_allclose(discriminant(first, second), expected / np.linalg.norm(expected), atol=0.02)


def test_what_is_missing_is_left_out_and_pairs_of_groups_are_corrected_for():
    people = patterns(effect=1)
    del people[0]["a"]
    groups = [*GROUPS[:12], *["other"] * 4, "alone", None]
    result = analyse(people, groups, "t", vectors=50)
    table = result.tables["groups"].set_index(["group_a", "group_b", "roi"])
    pair = table.loc["control", "patient"]
    assert pair.dof["a"] < pair.dof["b"] == pytest.approx(10) and len(table) == 9
    alone = analyse(people, [*GROUPS[:12], *[None] * 6], "t").tables["groups"].set_index("roi")
    assert_allclose(pair.t, alone.t)
    assert pair.p_fwe["b"] > alone.p_fwe["b"]
    assert len(result.maps) == 3 and result.findings.caveat.str.contains("t maps").all()
    for words in ("'sub-18': there is no", "'sub-01 in a'", "'alone' was not", "--llda-vectors"):
        assert words in " ".join(result.warnings)


def test_bad_settings_are_refused():
    with pytest.raises(UsageError, match="--llda-session-factor needs two"):
        analyse(patterns(), session_factor=True)
    with pytest.raises(DataError, match="Did you mean 'tap'"):
        analyse(patterns(), llda_conditions="Tap")
    with pytest.raises(DataError, match="needs two groups"):
        analyse(patterns(), ["x"] * 18)
