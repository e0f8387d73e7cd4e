"""Models from the condition table, and their comparison, as a user gets them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import pdist, squareform

import bids_mva as mva
from bids_mva.errors import UsageError
from bids_mva.group.study import StudyData
from bids_mva.report.palette import condition_colours
from bids_mva.report.sections import distatis_models
from bids_mva.report.sections.context import Context
from tests.commands import analysed, run, table
from tests.distance_studies import imported_participant, noise_study, supplied_participant

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

K = 12
NAMES = [f"c{number}" for number in range(K)]
DESCRIBED = pd.DataFrame(
    {"hand": ["left", "right"] * 6, "size": np.arange(K) / 10, "$colour$": list("rrggbb") * 2},
    NAMES,
)
HAND = np.arange(K)[:, None] % 2
COMPARED = ("modelpairs", "modelceilings", "modelsums")


def patterns(n_people, layout=HAND, n_runs=3):
    rng = np.random.default_rng(0)
    signal = layout @ rng.normal(size=(n_people, 1, layout.shape[1], 30))
    return signal + rng.normal(size=(n_people, n_runs, K, 30))


def people(*arguments, **named):
    return [
        imported_participant(f"sub-{n}", p) for n, p in enumerate(patterns(*arguments, **named))
    ]


def rated(values):
    names = NAMES[: len(squareform(values[0]))]
    matrices = enumerate(map(squareform, values))
    return [supplied_participant(f"sub-{n}", names, {"IT": [own]}) for n, own in matrices]


def analyse(participants, **flags):
    defaults = {"condition_table": DESCRIBED, "n_permutations": 299, "n_bootstraps": 100}
    return analysed(StudyData(tuple(participants)), "distatis", **defaults | flags)


@pytest.mark.parametrize("kind", ["spearman", "rho-a", "pearson", "whitened-cosine"])
def test_the_true_model_beats_the_others_and_alone_reaches_the_ceiling(kind):
    tables = analyse(people(10), correlation=kind, new_conditions=True).tables
    models, pairs, ceilings = (tables[name] for name in ("models", "modelpairs", "modelceilings"))
    assert models.model.tolist() == list(DESCRIBED)
    assert models.weight[0] > 0.9
    assert models.weight.sum() == pytest.approx(1)
    fits = models.rho_a if kind == "spearman" else models.correlation
    np.testing.assert_allclose(pairs.difference[:2], fits[0] - fits[1:])
    np.testing.assert_allclose(ceilings.shortfall, ceilings.ceiling_lower - fits)
    for column in ("p_fwe", "p_fwe_conditions"):
        assert (models[column] <= 0.05).tolist() == [True, False, False]
        assert (pairs[column][:2] <= 0.05).all()
        assert (ceilings[column] <= 0.05).tolist() == [False, True, True]
    assert (pairs.p_conditions >= pairs.p).all()
    for_new = tables["findings"].query("population == 'new participants and new conditions'")
    assert for_new.p_fwe.tolist() == pd.concat([models, pairs, ceilings]).p_fwe_conditions.tolist()


def test_a_weighted_sum_reaches_the_ceiling_where_no_single_model_does():
    layout = np.hstack([HAND, np.arange(K)[:, None] / 8])
    tables = analyse(people(10, layout), correlation="pearson").tables
    (total,) = tables["modelsums"].itertuples()
    assert (tables["modelceilings"].p_fwe <= 0.05).all()
    assert total.p > 0.05
    assert total.correlation == pytest.approx(tables["modelsumfits"].correlation.mean())
    assert total.correlation > tables["models"].correlation.max() + 0.1


def test_columns_give_the_models_of_their_matrices_and_pairs_are_plain_flips():
    values = np.random.default_rng(0).normal(5, 1, (8, 66)) + pdist(HAND)
    result = analyse(rated(values), condition_table=DESCRIBED[::-1].assign(id=NAMES, same=1))
    matrices = [pdist(HAND), pdist(np.arange(K)[:, None], "sqeuclidean")]
    fits = np.array([[stats.spearmanr(m, own).statistic for m in matrices] for own in values])
    np.testing.assert_allclose(result.tables["models"].correlation[:2], fits.mean(axis=0))
    expected = stats.permutation_test((fits @ [1, -1],), np.mean, permutation_type="samples")
    assert result.tables["modelpairs"].p[0] == pytest.approx(expected.pvalue)
    assert result.summary["Models"] == {"hand": "factor", "size": "feature", "$colour$": "factor"}
    assert any("No model was made of 'id', 'same'" in text for text in result.warnings)


@pytest.mark.parametrize("kind", ["spearman", "whitened-cosine"])
def test_a_model_and_its_multiple_do_not_differ(kind):
    twin = pd.DataFrame(squareform(pdist(HAND)) / 7, NAMES, NAMES)
    result = analyse(people(8), models={"twin": twin}, correlation=kind, new_conditions=True)
    pair = result.tables["modelpairs"].iloc[0]
    assert (pair.model_b, pair.difference, pair.p, pair.p_conditions) == ("hand", 0, 1, 1)
    assert any("twin = hand" in text for text in result.warnings)
    with pytest.raises(UsageError, match="'hand' is both a column"):
        analyse(people(2), models={"hand": twin})


def test_a_noisy_condition_does_not_set_models_apart():
    """The same distances, given as matrices, are tested by their correlations alone, and do."""
    described = pd.DataFrame({"first": list("abbbbb"), "twos": list("aabbcc")}, NAMES[:6])
    flags = {"condition_table": described, "noise_scaling": "none", "n_permutations": 99}
    found = []
    for seed in range(8):
        study = noise_study(40, np.ones((2, 6), bool), [4, 1, 1, 1, 1, 1], seed, n_voxels=3)
        tables = analyse(study.participants, **flags).tables
        plain = analyse(rated(tables["distances"].distance.to_numpy().reshape(40, -1)), **flags)
        found.append([own["modelpairs"].p.item() for own in (tables, plain.tables)])
    found = np.array(found)
    assert (found[:, 0] >= found[:, 1]).all()
    assert (found[:, 0] <= 0.05).sum() <= 1


def test_a_participant_may_lack_an_roi():
    def in_two(person):
        arrays = {"roi_names": np.array(["IT", "V1"]), "roi/1": np.arange(15)}
        return replace(person, rois=("IT", "V1"), arrays=person.arrays | arrays)

    first, *others = people(8)
    some = analyse([first, *map(in_two, others)]).tables
    without_first = analyse(list(map(in_two, others))).tables
    for name in COMPARED:
        np.testing.assert_allclose(*(t[name].query("roi == 'V1'").p for t in (some, without_first)))


def test_one_participants_models_are_compared_over_runs():
    result = analyse(people(1, n_runs=8), new_conditions=True)
    assert result.tables["modelpairs"].p[:2].tolist() == [2 / 256] * 2
    assert not result.tables.keys() & {"modelceilings", "modelsums"}
    assert any("--distatis-new-conditions had no effect" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("supplied", "flags", "reason"),
    [
        (False, {"distance": "correlation", "inference": "published"}, "follows the design"),
        (True, {"correlation": "whitened-cosine"}, "may be positive on noise"),
    ],
)
def test_comparisons_are_withheld_where_noise_favours_a_model(supplied, flags, reason):
    participants = rated(np.random.default_rng(0).random((6, 66))) if supplied else people(6)
    tables = analyse(participants, new_conditions=True, **flags).tables
    for name in COMPARED:
        assert tables[name].filter(regex="^p").isna().all(axis=None)
    asked = tables["findings"][tables["findings"].question.str.contains("differ in fit|ceiling")]
    assert asked.p.isna().all()
    assert asked.caveat.str.contains(reason).all()


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ({"condition_table": None}, "there is no model"),
        ({"conditions": NAMES[:6]}, "needs 10 conditions"),
        ({"n_bootstraps": 20}, "--n-bootstraps 100"),
    ],
)
def test_a_bootstrap_that_cannot_run_says_why(flags, reason):
    chosen = flags.pop("conditions", ())
    participants = [person.select(conditions=chosen) for person in people(3)]
    result = analyse(participants, new_conditions=True, **flags)
    assert any("had no effect" in text and reason in text for text in result.warnings)
    assert not result.summary["ModelBootstraps"]


def test_the_figures_and_the_methods_show_the_comparison():
    by_roi = [{f"roi{n}": own.reshape(-1, 30)[:, n:] for n in range(7)} for own in patterns(10)]
    study = mva.Study.from_arrays(by_roi, NAMES * 3, np.repeat([1, 2, 3], K))
    flags = {"condition_table": DESCRIBED, "n_permutations": 199, "nprocs": 1}
    result = mva.analyze(study, "distatis", **flags)
    panels = result.figures["modelfits"].axes
    assert len(panels) == 6
    assert [label.get_text() for label in panels[0].get_yticklabels()] == [
        *DESCRIBED,
        "Weighted sum",
    ]
    arrows = next(line for line in panels[0].lines if line.get_marker() == "<")
    assert list(arrows.get_ydata()) == [1, 2]
    assert len(result.figures["modelrois"].axes[0].texts) == 7
    for words in ("'size' took the squared difference", "non-negative", "models were compared"):
        assert words in result.methods_text
    assert "two-factor" not in result.methods_text


def test_a_result_without_the_comparisons_is_still_reported():
    result = analyse(people(6))
    tables = {name: own for name, own in result.tables.items() if name not in COMPARED}
    added = ("Models", "ModelPairTest", "ModelCeilingTest", "ModelBootstraps", "Tests")
    summary = {key: value for key, value in result.summary.items() if key not in added}
    context = Context(replace(result, tables=tables, summary=summary), [], condition_colours(NAMES))
    (plot,) = distatis_models.figures(context)
    assert len(plot.draw().axes[0].get_yticklabels()) == 3
    assert "Two models were compared" not in distatis_models.methods(context)
    assert [own.title for own in distatis_models.tables(context)] == ["Models"]


@pytest.mark.usefixtures("without_pages")
def test_animal_class_fits_ventral_temporal_better_than_early_visual_cortex(shared, tmp_path):
    dataset, path = shared / "data" / "connolly-animals", tmp_path / "animals.tsv"
    species = ["monkey", "lemur", "mallard", "warbler", "ladybug", "lunamoth"]
    classes = np.repeat(["primate", "bird", "insect"], 2)
    pd.DataFrame({"condition": species, "class": classes}).to_csv(path, sep="\t", index=False)
    run(dataset, tmp_path / "out", "participant", "--roi", "vt", "ev")
    run(dataset, tmp_path / "out", "group", "--methods", "distatis", "--condition-table", path)
    models = table(tmp_path / "out", "distatis", "models").set_index("roi")
    assert models.p_fwe["vt"] < 0.05 < models.p_fwe["ev"]
    fits = table(tmp_path / "out", "distatis", "modelfits")
    each = fits.pivot(index="participant_id", columns="roi", values="correlation")
    assert stats.wilcoxon(each.vt, each.ev, alternative="greater").pvalue < 0.01
