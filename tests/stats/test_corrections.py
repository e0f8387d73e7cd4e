import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.multitest import multipletests

from bids_mva.stats.corrections import Tally, familywise_over_families, familywise_p, holm
from bids_mva.stats.resampling import generator, p_value


def test_the_correction_holds_on_noise():
    rng = generator(0, "noise")
    fired = [familywise_p(rng.normal(size=(100, 8))).min() <= 0.05 for _ in range(4000)]
    assert 0.04 < np.mean(fired) < 0.06


def test_families_on_other_scales_are_corrected_together():
    rng = generator(0, "scales")
    found = [
        familywise_over_families([rng.normal(size=(200, 2)), 9 + 5 * rng.normal(size=(200, 6))])
        for _ in range(2000)
    ]
    narrow, wide = np.array([[p.min() <= 0.05 for p in both] for both in found]).T
    assert 0.035 < np.mean(narrow | wide) < 0.06
    assert min(narrow.mean(), wide.mean()) > 0.015


@given(st.integers(0, 1000))
def test_every_form_counts_ties_as_the_definition_does(seed):
    whole = generator(seed).integers(-3, 4, (40, 5))
    statistics = whole * 0.1 + generator(seed, "rounding").normal(0, 1e-15, whole.shape)
    expected = (whole.max(axis=1, keepdims=True) >= whole[0]).mean(axis=0)
    np.testing.assert_array_equal(familywise_p(statistics), expected)
    np.testing.assert_array_equal(familywise_over_families([statistics])[0], expected)

    stepped = Tally(statistics[0])
    for batch in np.array_split(statistics, 3):
        stepped.add(batch)
    family = stepped.family()
    np.testing.assert_array_equal(family.p, p_value(statistics))
    assert (family.p <= family.p_fwe).all() and (family.p_fwe <= expected).all()
    assert family.p_fwe.min() == expected.min()


def test_holm_equals_statsmodels():
    p = np.random.default_rng(0).random(12) ** 3
    np.testing.assert_allclose(holm(p), multipletests(p, method="holm")[1])
