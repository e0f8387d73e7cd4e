"""What BADA writes of its paper: partial scores, metrics, and the files that its page names."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from scipy.spatial.distance import pdist

import bids_mva as mva
from bids_mva.errors import DataError, UsageError
from bids_mva.group.scaling import noise_scaled
from bids_mva.simulation.design import Design
from bids_mva.simulation.memory import simulate_participants
from tests.docs.paper_tables import assert_paper_files_written
from tests.group.test_bada import LABELS, PEOPLE, RUNS, TABLES, X, analyse, scores
from tests.group.test_bada_design import HAND, NAMES, TABLE, patterns
from tests.group.test_bada_design import analyse as analyse_arrays


def test_the_page_names_files_that_are_written(tmp_path):
    people = [patterns(np.random.default_rng(n), HAND) for n in range(4)]
    people = [{"A": own["A"]} for own in people]
    described = pd.DataFrame({"side": HAND}, index=NAMES)
    result = analyse_arrays(
        people, groups="aabb", condition_table=TABLE, descriptions=described, inference="published"
    )
    result.save(tmp_path)
    mva.write_report(tmp_path)
    assert_paper_files_written("bada", tmp_path)
    assert len(list(tmp_path.rglob("*_effectmap.svg"))) == 3
    page = (tmp_path / "group.html").read_text(encoding="utf-8")
    assert "Groups whose partial scores differ" in page and "<c>" not in page


def test_an_roi_of_noise_looks_like_the_signal_only_as_published():
    people = [patterns(np.random.default_rng(n), 0.4 * HAND) for n in range(12)]
    ratios = {}
    for inference in ("calibrated", "published"):
        tables = analyse_arrays(people, inference=inference).tables
        by_roi = tables["partialscores"].query("part == 'roi'").groupby("name")["dim1"].std()
        ratios[inference] = by_roi["B"] / by_roi["A"]
        inertia = tables["partialinertia"].query("part == 'roi'").groupby("name").sum()
        assert inertia["inertia"]["B"] > 0.5 * inertia["inertia"]["A"]
    assert ratios["calibrated"] < 0.1 and ratios["published"] > 0.25


def test_published_partial_scores_and_the_jackknife_equal_the_estimator():
    result = analyse(PEOPLE, "--noise-scaling none --inference published --bada-leave-out run")
    model = mva.BADA(table_norm="mfa", leave_out="group").fit(X, LABELS, TABLES, RUNS)
    tables = result.tables
    assert_allclose(scores(tables["subtablescores"]), model.partial_scores_.reshape(-1, 3))
    assert_allclose(tables["contributions"]["heldout_inertia"], model.cv_partial_inertia_.ravel())
    errors = np.ravel([model.score_errors_, model.cv_score_errors_])
    assert_allclose(tables["jackknife"]["standard_error"], errors)
    refits = [
        mva.BADA(table_norm="mfa").fit(X[run != RUNS], LABELS[run != RUNS], TABLES).r_squared_
        for run in range(4)
    ]
    assert_allclose(result.summary["RSquaredError"], np.sqrt(3 * np.var(refits)))
    maps = [m for m in result.maps if m.entities == {"contrast": "badaDim2", "stat": "correlation"}]
    assert_allclose(np.concatenate([m.values for m in maps]), model.correlations_[:, 1], rtol=1e-5)


def test_the_papers_hellinger_map_takes_roots_of_the_barycentres():
    result = analyse(PEOPLE, "--bada-variant hellinger --noise-scaling none")
    barycenters = X.reshape(4, 4, -1).mean(axis=0)
    roots = np.sqrt(barycenters / barycenters.sum(axis=1, keepdims=True) / X.shape[1])
    assert_allclose(pdist(scores(result.tables["hellinger"])), pdist(roots))


def test_the_noise_metric_is_the_inverse_of_each_covariance():
    design = Design(n_participants=2, n_runs=3, conditions=tuple("abc"), shape=(5, 5, 4))
    people = [person.select(rois=["VT"]) for person in simulate_participants(design, 0)]
    rows, blocks = [], []
    for person in people:
        scaled, noise = noise_scaled(person), person.noise_covariance("VT")
        rows.append(scaled.values[:, person.roi_features("VT")])
        sample = noise.factor.T.astype(float) @ noise.factor
        blocks.append((1 - noise.shrinkage) * sample + noise.shrinkage * np.eye(len(sample)))
    metric = np.linalg.inv(linalg.block_diag(*blocks))
    model = mva.BADA().fit(np.hstack(rows), scaled.conditions, column_weights=metric / len(metric))
    result = analyse(people, "--bada-column-weights noise --bada-table-norm none")
    assert_allclose(result.summary["Eigenvalues"], model.eigenvalues_, rtol=1e-5)
    with pytest.raises(UsageError, match="--noise-scaling none"):
        analyse(people, "--bada-column-weights noise --noise-scaling none")
    with pytest.raises(DataError, match="residuals of BOLD"):
        analyse(PEOPLE, "--bada-column-weights noise")
