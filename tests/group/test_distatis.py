from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import pdist, squareform

from bids_mva import DISTATIS
from bids_mva.errors import DataError, UsageError
from bids_mva.group import distatis
from bids_mva.group.study import StudyData
from bids_mva.settings.distatis import DistatisSettings
from bids_mva.settings.participant import ParticipantSettings
from bids_mva.simulation.design import Design
from bids_mva.simulation.memory import simulate_participants
from tests.commands import analysed
from tests.distance_studies import supplied_participant

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

NAMES = ["a", "b", "c", "d", "e", "f"]
LAYOUT = np.array([[0, 0], [0, 1], [3, 0], [3, 2], [6, 1], [7, 4.0]])
DISTANCES = ["crossnobis", "dprime", "correlation", "euclidean"]


def analyse(people, own=None, groups=(), **flags):
    flags = {"n_permutations": 299, "n_bootstraps": 300, **(own or {}), **flags}
    study = StudyData(
        tuple(people), {p.id: {"group": g} for p, g in zip(people, groups, strict=False)}
    )
    result = analysed(study, "distatis", **flags)
    for name, frame in result.tables.items():
        p = frame.filter(["p", "p_fwe"])
        assert not (p <= 0).any(axis=None)
        if name == "findings":
            assert frame.caveat[frame.p.isna()].notna().all()
        elif p.isna().any(axis=None):
            assert "not tested" in result.summary["Caveats"][name]
    return result.tables, result.summary, " ".join(result.warnings)


def matrices(n, seed=0, layout=LAYOUT):
    points = layout + np.random.default_rng(seed).normal(0, 0.3, (n, *layout.shape))
    return np.array([squareform(pdist(own, "sqeuclidean")) for own in points])


def supplied(names=NAMES, **rois):
    by_person = enumerate(zip(*rois.values(), strict=True))
    return [
        supplied_participant(f"sub-{n}", names, {r: [m] for r, m in zip(rois, own, strict=True)})
        for n, own in by_person
    ]


def model_file(path, matrix, names=NAMES):
    pd.DataFrame(matrix, columns=names).to_csv(path, sep="\t", index=False, na_rep="n/a")
    return path


@pytest.fixture(scope="module")
def people():
    """Runs are long enough to survive the confounds, and scans late enough to show their block."""
    design = Design(n_participants=7, shape=(6, 6, 4))
    everyone = simulate_participants(design, 0, ParticipantSettings(keep=("scans",)))
    return [person.select(rois=["VT", "MC"]) for person in everyone]


@pytest.mark.parametrize("distance", DISTANCES)
def test_planted_systems_are_recovered_from_bold(people, distance):
    tables, summary, warnings = analyse(people, distance=distance)
    scores = tables["scores"].query("roi == 'VT'").set_index("condition")[["dim1", "dim2"]]
    gaps = squareform(pdist(scores.loc[list(Design().conditions)])) + 99 * np.eye(6)
    assert gaps.argmin(axis=1).tolist() == [1, 0, 3, 2, 5, 4]
    assert summary["Population"] == "new participants"
    if distance in ("crossnobis", "dprime"):
        assert tables["rois"].set_index("roi").p_fwe["VT"] <= 0.05
        assert tables["roipairs"].p_fwe.item() > 0.05  # an ROI of noise has no other geometry
        found = tables["pairs"].query("p_fwe <= 0.05")
        assert set(found.roi) == {"VT"}
        assert len(found) >= 12
    else:
        assert "p" not in tables["pairs"]
        assert "positive on noise" in warnings


@pytest.mark.parametrize("distance", DISTANCES)
def test_one_participant_has_runs_as_the_unit(tmp_path, distance):
    design = Design(n_participants=1, n_runs=8, blocks_per_condition=1, shape=(6, 6, 4))
    (person,) = simulate_participants(design, 0, ParticipantSettings(keep=("scans",)))
    system = design.system_of_condition
    model = model_file(tmp_path / "m.tsv", 1 * (system[:, None] != system), design.conditions)
    own = {"models": (model,)}
    tables, summary, warnings = analyse(
        [person.select(rois=["VT"])], own, distance=distance, n_permutations=720, group_column="g"
    )
    assert summary["Unit"] == "runs"
    assert "runs are the unit" in warnings
    assert ("not a test of d′" in warnings) == (distance == "dprime")
    assert tables["weights"].run.tolist() == [f"run-{n}" for n in range(1, 9)]
    assert "p" not in tables["rv"]
    if distance in ("correlation", "euclidean"):
        assert np.isnan(tables["models"].p.item())
    else:
        assert tables["models"].p.item() == pytest.approx(1 / 2**8)
        assert tables["pairs"].p_fwe.min() == pytest.approx(2 / 2**8)


def test_published_procedure_draws_every_ellipse():
    design = Design(n_participants=3, n_runs=6, block_seconds=24, shape=(6, 6, 4))
    people = simulate_participants(design, 0, ParticipantSettings(keep=("scans",)))
    own = {"half_samples": 4, "dprime_voxels": 20, "dprime_components": 3}
    three = [person.select(rois=["VT"]) for person in people]
    tables, summary, warnings = analyse(three, own, distance="dprime", inference="published")
    regions = tables["regions"].groupby(["participant_id", "kind"], dropna=False)
    assert regions.size().tolist() == [6] * 8
    assert len(tables["rvregions"]) == 8
    group = tables["regions"].query("participant_id.isna()").groupby("kind").semi_major.mean()
    assert group["confidence"] < group["tolerance"]
    centers = tables["regions"].iloc[:6][["center_x", "center_y"]].to_numpy()
    np.testing.assert_allclose(centers, tables["scores"][["dim1", "dim2"]], atol=0.01)
    assert tables["pairs"].separated.sum() >= 12
    assert (summary["NHalfSamples"], summary["ClassifierVoxels"]) == (4, 20)
    assert "too small" in warnings


@pytest.mark.parametrize("distance", ["crossnobis", "correlation", "euclidean"])
def test_split_half_correlates_the_odd_with_the_even_runs(people, distance):
    def only(person, parity):
        kept = person.arrays["runs/runs"] % 2 == parity
        rows = {key: v[kept] for key, v in person.arrays.items() if key.startswith("runs/")}
        return replace(person, arrays={**person.arrays, **rows})

    two = [person.select(rois=["VT"]) for person in people[:2]]
    halves = [analyse([only(p, parity) for p in two], distance=distance)[0] for parity in (0, 1)]
    expected = stats.spearmanr(*(half["distances"].distance[:15] for half in halves)).statistic
    assert analyse(two, distance=distance)[0]["reliability"].split_half[0] == pytest.approx(
        expected
    )


def test_dprime_takes_the_observations_asked_for(people):
    _, summary, _ = analyse(people[:2], {"dprime_observations": "runs"}, distance="dprime")
    assert summary["Observations"] == "runs"
    with pytest.raises(UsageError, match="half of each block"):
        analyse(people, {"dprime_observations": "runs"}, distance="dprime", inference="published")
    with pytest.raises(DataError, match="--keep trials"):
        analyse(people, {"dprime_observations": "trials"}, distance="dprime")


def test_a_large_roi_falls_back_to_the_diagonal_and_says_so(people):
    bare = [
        replace(p, arrays={k: v for k, v in p.arrays.items() if not k.startswith("noise/")})
        for p in people[:3]
    ]
    tables, summary, warnings = analyse(bare)
    assert summary["NoiseCovariance"] == ["diagonal"]
    assert "own noise level only" in warnings
    unscaled, summary, _ = analyse(bare, noise_scaling="none")
    assert summary["NoiseCovariance"] == ["none"]
    assert not np.allclose(unscaled["distances"].distance, tables["distances"].distance)


@pytest.mark.parametrize("distance", DISTANCES)
def test_a_run_may_lack_a_condition(people, distance):
    arrays = dict(people[0].arrays)
    kept = (arrays["runs/runs"] != 0) | (arrays["runs/conditions"] != "face")
    arrays |= {key: rows[kept] for key, rows in arrays.items() if key.startswith("runs/")}
    gapped = replace(people[0], arrays=arrays)
    whole, found = (analyse([p, people[1]], distance=distance)[0] for p in (people[0], gapped))
    assert np.corrcoef(whole["distances"].distance, found["distances"].distance)[0, 1] > 0.95
    assert len(analyse([gapped], distance=distance)[0]["weights"]) >= 6


def test_results_do_not_depend_on_the_workers(people):
    alone, together = (analyse(people[:4], nprocs=n)[0] for n in (1, 2))
    for name, frame in alone.items():
        pd.testing.assert_frame_equal(frame, together[name], check_exact=True)


@pytest.mark.parametrize("normalize", ["mfa", "sumpca", "none"])
def test_tables_equal_the_estimator_whatever_the_order_of_labels(normalize):
    distances, order = matrices(5), [3, 1, 5, 0, 2, 4]
    people = supplied(IT=distances)
    shuffled = {"IT": [distances[4][np.ix_(order, order)]]}
    people[4] = supplied_participant("sub-4", [NAMES[i] for i in order], shuffled)
    tables, _, _ = analyse(people, {"normalize": normalize, "masses": ("b=3",)})
    model = DISTATIS(None if normalize == "none" else normalize, masses=[1, 3, 1, 1, 1, 1])
    model.fit(distances)
    np.testing.assert_allclose(tables["weights"].weight, model.weights_)
    np.testing.assert_allclose(tables["scores"].filter(like="dim"), model.scores_, atol=1e-9)
    partial = tables["partialscores"].filter(like="dim")
    np.testing.assert_allclose(partial, np.concatenate(model.partial_scores_), atol=1e-9)


def test_own_matrices_are_tested_only_if_declared_cross_validated():
    people = supplied(IT=matrices(6))
    tables, _, warnings = analyse(people)
    assert "p" not in tables["pairs"]
    assert "--distatis-cross-validated" in warnings
    assert (analyse(people, {"cross_validated": True})[0]["pairs"].p == 1 / 64).all()
    assert "cannot reach 0.05" in analyse(people[:4], {"cross_validated": True})[2]


def test_faulty_matrices_and_rare_conditions_are_left_out_by_name():
    distances = matrices(7)
    distances[0] = 0
    distances[1, 2, 3] = distances[1, 3, 2] = np.nan
    people = supplied(IT=distances)
    people[2] = people[2].select(conditions=NAMES[:5])
    extra = {"IT": [np.pad(distances[3], (0, 1), constant_values=1)]}
    people[3] = supplied_participant("sub-3", [*NAMES, "g"], extra)
    tables, summary, warnings = analyse(people)
    assert tables["weights"].participant_id.tolist() == ["sub-3", "sub-4", "sub-5", "sub-6"]
    assert summary["Participants"] == ["sub-3", "sub-4", "sub-5", "sub-6"]
    for words in ["'sub-0': every", "between 'c' and 'd'", "'sub-2': there is no 'f'", "'g'"]:
        assert words in warnings
    with pytest.raises(DataError, match="every distance is zero"):
        analyse(people[:2])


def test_a_participant_with_one_faulty_roi_stays_in_the_others():
    faulty = matrices(4)
    faulty[1] = 0
    tables, summary, _ = analyse(supplied(IT=matrices(4), V1=faulty))
    assert tables["excluded"][["participant_id", "roi"]].to_numpy().tolist() == [["sub-1", "V1"]]
    assert len(summary["Participants"]) == 4


def test_findings_quote_the_tables(tmp_path):
    own = {"cross_validated": True, "models": (model_file(tmp_path / "m.tsv", matrices(1)[0]),)}
    people = supplied(IT=matrices(8), V1=matrices(8, 1, LAYOUT[::-1]))
    tables, _, _ = analyse(people, own, groups="aaaabbbb", group_column="group")
    asked = [rows for _, rows in tables["findings"].groupby("question", sort=False)]
    tables["pairs"] = tables["pairs"].loc[tables["pairs"].groupby("roi").distance.idxmax()]
    sources = {"rois": "mean_rv", "pairs": "distance", "models": "correlation"}
    sources |= {"modelceilings": "shortfall", "groups": "rv"}
    sources |= {"roipairs": "rv", "clusters": "separation"}
    for rows, (name, estimate) in zip(asked, sources.items(), strict=True):
        expected = tables[name][[estimate, "p", "p_fwe"]]
        np.testing.assert_array_equal(rows[["estimate", "p", "p_fwe"]], expected)
    few = analyse(people[:4], own)[0]["findings"]
    assert "cannot reach 0.05" in few.caveat[few.question.str.contains("pair of")].iloc[0]


def test_sessions_fill_each_others_gaps():
    first, second, other = matrices(3)
    first[0, 1] = first[1, 0] = np.nan
    people = [supplied_participant("sub-x", NAMES, {"IT": [first, second]}), *supplied(IT=[other])]
    found = analyse(people)[0]["distances"].distance[:2]
    np.testing.assert_allclose(found, [second[0, 1], (first[0, 2] + second[0, 2]) / 2])
    assert analyse(supplied(IT=[second, other]))[0]["reliability"].split_half.isna().all()


@pytest.mark.parametrize("inference", ["calibrated", "published"])
def test_two_conditions_and_negative_distances_have_rules(inference):
    tables, _, warnings = analyse(supplied("ab", IT=matrices(6)[:, :2, :2]), inference=inference)
    assert tables["scores"].columns.tolist() == ["roi", "condition", "dim1"]
    assert "No regions were drawn" in warnings
    tables, _, warnings = analyse(supplied(IT=-matrices(4)), inference=inference)
    assert tables["scores"].empty
    assert "no map for 'IT'" in warnings


def test_a_stranger_is_flagged_and_groups_and_rois_are_told_apart():
    other = LAYOUT[[4, 2, 0, 5, 1, 3]]
    mixed = np.concatenate([matrices(5), matrices(5, 1, other)])
    one_odd = np.concatenate([matrices(9, 2), matrices(1, 3, other)])
    people = supplied(mixed=mixed, odd=one_odd, copy=one_odd)
    flags = {"groups": "aaaaabbbbb", "group_column": "group"}
    described, _, warnings = analyse(people, **flags)
    assert described["groups"].p.isna().all() and "--distatis-cross-validated" in warnings
    tables, _, warnings = analyse(people, **flags, cross_validated=True)
    assert set(tables["reliability"].query("outlier").participant_id) == {"sub-9"}
    assert "rest do: 'sub-9 in 2 of 3 ROIs'" in warnings
    assert (tables["groups"].p_fwe <= 0.05).tolist() == [True, False, False]
    same = tables["roipairs"].iloc[2]
    assert (same.rv, same.p) == (pytest.approx(1), 1)
    assert "no two groups" in analyse(people, groups="ab", group_column="group")[2]


@pytest.mark.parametrize(
    ("kind", "peer"), [("spearman", stats.spearmanr), ("pearson", stats.pearsonr)]
)
def test_models_are_aligned_by_label_and_fitted(tmp_path, kind, peer):
    truth, distances = squareform(pdist(LAYOUT, "sqeuclidean")), matrices(7)
    triangle = np.where(np.tri(6, dtype=bool), truth[::-1, ::-1], np.nan)
    right = model_file(tmp_path / "right.tsv", triangle, NAMES[::-1])
    wrong = model_file(tmp_path / "wrong.tsv", (60 - truth) * (1 - np.eye(6)) + (1 - np.eye(6)) * 9)
    tables, _, _ = analyse(supplied(IT=distances), {"models": (right, wrong), "correlation": kind})
    expected = [peer(squareform(own), squareform(truth)).statistic for own in distances]
    np.testing.assert_allclose(tables["modelfits"].query("model == 'right'").correlation, expected)
    assert tables["models"].p.tolist() == [1 / 128, 1]
    assert tables["models"].p_fwe.tolist() == [2 / 128, 1]
    np.testing.assert_allclose(tables["modelscores"].dim1[:6], tables["scores"].dim1, atol=0.05)


def test_models_in_memory_equal_their_file(tmp_path):
    matrix, people = matrices(1, 5)[0], supplied(IT=matrices(3))
    frame, path = pd.DataFrame(matrix, NAMES, NAMES), model_file(tmp_path / "m.tsv", matrix)
    triangle = {a: {b: frame[a][b] for b in NAMES if b > a} for a in NAMES[:-1]}
    expected = analyse(people, {"models": (path,)})[0]["models"]
    for given in (frame.iloc[::-1], frame.reset_index(drop=True), frame.to_dict(), triangle, path):
        found = analyse(people, {"models": {"m": given}})[0]["models"]
        pd.testing.assert_frame_equal(found, expected)
    with pytest.raises(UsageError, match="index=conditions"):
        analyse(people, {"models": {"m": matrix}})
    with pytest.raises(DataError, match="one row and one column"):
        analyse(people, {"models": {"m": frame.iloc[1:]}})
    with pytest.raises(DataError, match="not a table of numbers"):
        analyse(people, {"models": {"m": frame.astype(str) + "x"}})


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (matrices(1)[0, :5, :5], "lacks 'f'"),
        (1 - np.eye(6), "are all 1"),
        (np.exp(-matrices(1)[0]), "similarities"),
        (matrices(1)[0] + np.triu(matrices(1)[0]), "not symmetric"),
        (np.where(matrices(1)[0] > 30, np.nan, matrices(1)[0]), "empty cell"),
    ],
)
def test_a_bad_model_is_refused(tmp_path, matrix, message):
    path = model_file(tmp_path / "model.tsv", matrix, NAMES[: len(matrix)])
    with pytest.raises(DataError, match=message):
        analyse(supplied(IT=matrices(3)), {"models": (path,)})


@pytest.mark.parametrize("mass", ["a", "a=0", "a=nan", "a=x", "z=1"])
def test_a_bad_mass_is_refused(mass):
    with pytest.raises(UsageError, match="--distatis-masses"):
        analyse(supplied(IT=matrices(3)), {"masses": (mass,)})


def test_why_not_names_what_is_missing(people):
    def reason(some, **group):
        return distatis.why_not(StudyData(tuple(some)), DistatisSettings(**group))

    one_run = [replace(person, runs=person.runs[:1]) for person in people]
    two = [person.select(conditions=["face", "car"]) for person in people]
    assert "correlation or euclidean" in reason(one_run)
    assert "needs 3" in reason(one_run[:1])
    assert "--noise-scaling none" in reason(two, distance="correlation")
    assert "2 conditions" in reason(person.select(conditions=["face"]) for person in people)
