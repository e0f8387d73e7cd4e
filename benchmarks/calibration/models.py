"""The comparison of models: on noise, where two models fit equally well, and its power.

An effect is planted as random patterns whose expected distances are a weighted sum of models.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial.distance import pdist, squareform

from benchmarks.calibration.scenario import Measure, Scenario, fired
from bids_mva.group import distatis
from bids_mva.group.distatis.models import model_tables
from bids_mva.group.distatis.plan import make_plan
from bids_mva.group.distatis.samples import collect_samples
from bids_mva.group.distatis.tables import Collector
from bids_mva.group.model_matrices import ModelSet
from bids_mva.group.study import StudyData
from bids_mva.methods.distatis.agreement import deviations, fair_to_ties, standardized
from bids_mva.methods.distatis.compromise import cross_products, factor_map, pair_matrices
from bids_mva.methods.workers import Workers
from bids_mva.settings.distatis import DistatisSettings
from tests.distance_studies import noise_study, supplied_participant

STUDIES_PER_DESIGN = 500
KINDS = {"spearman": "Spearman", "pearson": "Pearson", "whitened-cosine": "Cosine"}
HEADS = {"modelpairs": "pairs", "modelceilings": "ceiling", "modelsums": "sum"}
NULL, POWER = "false positives", "power"


def _apart(*groupings):
    return np.array([pdist(own[:, None], "hamming") for own in groupings])


# The models follow the biases of the designs: the first condition is the rare or frequent one, and
# in a fixed order of four, those of one parity are never neighbours.
OF_FOUR = _apart(np.arange(4) == 0, np.arange(4) % 2)
OF_FOUR[1] = 2 - OF_FOUR[1]
OF_SIX = _apart(np.arange(6) == 0, np.arange(6) // 2)


def _tie(models, kind):
    """A sum of two models that has the same product with both, as they are compared."""
    compared = standardized(models, fair_to_ties(kind, models))
    unranked = deviations(models, "pearson" if kind == "spearman" else kind)
    advantages = np.abs(unranked @ (compared[0] - compared[1]))
    return advantages[::-1] @ models


def _planted(person, conditions, distances, effect, rng, exactly=False):
    """``effect`` is the patterns' standard deviation, in that of the estimates' errors.

    One participant is the whole population, so must have these distances ``exactly``.
    """
    (roi,) = person.rois
    layout = factor_map(cross_products(pair_matrices(distances[None], len(conditions)))[0]).scores
    layout /= np.sqrt((layout**2).sum(axis=1).mean())
    columns, values = person.roi_features(roi), person.arrays["runs/values"].copy()
    noise = person.patterns().without_run_means().values[:, columns].std(axis=0)
    axes = noise * rng.normal(size=(layout.shape[1], len(noise)))
    if exactly:
        covariance = person.noise_covariance(roi) if person.input == "bold" else None
        products = (covariance.solve(axes) if covariance else axes) @ axes.T
        axes = np.linalg.solve(np.linalg.cholesky(products / np.diag(products).mean()), axes)
    patterns = effect * layout @ axes
    names = person.arrays["runs/conditions"]
    for name, pattern in zip(conditions, patterns, strict=True):
        values[np.ix_(names == name, columns)] += pattern
    return replace(person, arrays={**person.arrays, "runs/values": values})


def samples_of(people, seed, **flags):
    study = StudyData(tuple(people))
    settings = DistatisSettings(random_seed=seed, n_permutations=199, n_bootstraps=200, **flags)
    if distatis.why_not(study, settings):
        return None, []
    plan = make_plan(study, settings)
    return plan, collect_samples(study, plan, Workers(), [])[0]


def tables_of(plan, samples, kind, models, conditions=None):
    """``models`` follow the order of ``conditions``."""
    order = [list(conditions or plan.conditions).index(name) for name in plan.conditions]
    values = np.array([squareform(squareform(own)[np.ix_(order, order)]) for own in models])
    model_set = ModelSet([f"m{n}" for n in range(len(values))], ["matrix"] * len(values), values)
    plan = replace(plan, settings=replace(plan.settings, correlation=kind))
    return model_tables(Collector(), plan, model_set, samples, Workers())


def _any(of_rois, column="p_fwe", rows=slice(None)):
    return fired(np.min([np.atleast_1d(columns[column])[rows] for columns in of_rois]))


def _lines(tables, prefix, **rates):
    return {
        Measure(f"{prefix}{HEADS[name]}", rate): _any(tables[name])
        for name, rate in rates.items()
        if name in tables
    }


def on_design(case, study, seed):
    """Every study is analysed as the noise that it is. Every other one is then analysed by the
    cosine too, and the rest get an effect that both models fit equally well."""
    names, rng = case.design.conditions, np.random.default_rng(seed)
    if len(names) < 4:
        return {}
    plan, samples = samples_of([p.select(rois=["PFC"]) for p in study.participants], seed)
    if not samples:
        return {}
    tables = tables_of(plan, samples, "spearman", OF_FOUR, names)
    outcomes = _lines(tables, "Noise: ", **dict.fromkeys(HEADS, NULL))
    if seed % 2:
        tables = tables_of(plan, samples, "whitened-cosine", OF_FOUR, names)
        return outcomes | _lines(tables, "Cosine: ", modelpairs=NULL, modelceilings=NULL)
    people = [
        _planted(p.select(rois=["VT"]), names, _tie(OF_FOUR, "spearman"), 0.4, rng, plan.by_run)
        for p in study.participants
    ]
    tables = tables_of(*samples_of(people, seed), "spearman", OF_FOUR, names)
    return outcomes | _lines(tables, "Tie: ", modelpairs=NULL, modelsums=NULL, modelceilings=POWER)


def with_rare_condition(n_participants, distances, effect, seed):
    """Six conditions, of which the first has a sixth of the others' trials."""
    present = np.ones((8 if n_participants == 1 else 4, 6), bool)
    study = noise_study(n_participants, present, [6**0.5, 1, 1, 1, 1, 1], seed)
    rng, alone = np.random.default_rng([seed, 1]), n_participants == 1
    people = [_planted(p, p.conditions, distances, effect, rng, alone) for p in study.participants]
    return samples_of(people, seed, noise_scaling="none")


def noise(n_participants, seed):
    found, outcomes = with_rare_condition(n_participants, OF_SIX[0], 0.0, seed), {}
    for kind, label in KINDS.items():
        tables = tables_of(*found, kind, OF_SIX)
        outcomes |= _lines(tables, f"{label}, ", **dict.fromkeys(HEADS, NULL))
    return outcomes


def tie(n_participants, effect, kinds, seed):
    rates, outcomes = {"modelpairs": NULL, "modelsums": NULL, "modelceilings": POWER}, {}
    for kind in kinds:
        found = with_rare_condition(n_participants, _tie(OF_SIX, kind), effect, seed)
        outcomes |= _lines(tables_of(*found, kind, OF_SIX), f"{KINDS[kind]}, ", **rates)
    return outcomes


def true_model(n_participants, effect, seed):
    """The second model is true."""
    found, outcomes = with_rare_condition(n_participants, OF_SIX[1], effect, seed), {}
    for kind, label in KINDS.items():
        tables = tables_of(*found, kind, OF_SIX)
        outcomes |= _lines(tables, f"{label}, ", modelpairs=POWER, modelsums=NULL)
        for row, model, rate in ((1, "true", NULL), (0, "wrong", POWER)):
            if of_rois := tables.get("modelceilings"):
                line = Measure(f"{label}, ceiling of the {model} model", rate)
                outcomes[line] = _any(of_rois, rows=row)
    return outcomes


def supplied_people(values):
    names = [f"c{number:02}" for number in range(len(squareform(values[0])))]
    return [
        supplied_participant(f"sub-{number}", names, {"IT": [squareform(own)]})
        for number, own in enumerate(values)
    ]


def supplied(values, seed, **flags):
    return samples_of(supplied_people(values), seed, **flags)


def ratings(seed):
    """Matrices whose noise treats all pairs alike, and which are not cross-validated."""
    rng, place, outcomes = np.random.default_rng(seed), np.arange(8)[:, None], {}
    models = np.array([pdist(own, "sqeuclidean") for own in (place // 4, place % 2)])
    for label, truth in {"Noise": 0, "Tie": models.sum(axis=0)}.items():
        found = supplied(5 + truth + rng.normal(size=(12, 28)), seed)
        rates = dict.fromkeys(HEADS, NULL) | ({"modelceilings": POWER} if label == "Tie" else {})
        outcomes |= _lines(tables_of(*found, "spearman", models), f"{label}, ", **rates)
    return outcomes


def sampled_tables(n, k, kind, second, seed):
    """Conditions are drawn with three features, which are the models. Patterns follow the first,
    the second by the factor ``second``, and quirks of each condition that all participants share.
    """
    rng = np.random.default_rng(seed)
    features, quirks = rng.normal(size=(k, 3)), rng.normal(0, 0.5, (k, 4))
    layout = np.hstack([features * [1, second, 0], quirks])
    patterns = layout @ rng.normal(size=(n, 7, 40)) + rng.normal(0, 2, (n, k, 40))
    found = supplied([pdist(own, "sqeuclidean") for own in patterns], seed, new_conditions=True)
    models = np.array([pdist(own[:, None], "sqeuclidean") for own in features.T])
    return tables_of(*found, kind, models)


def sampled_conditions(n, k, kind, second, seed):
    tables, of_pair = sampled_tables(n, k, kind, second, seed), NULL if second == 1 else POWER
    lines = {
        Measure("The first model fits", POWER): ("models", 0),
        Measure("The third model fits", NULL): ("models", 2),
        Measure("The first two models differ", of_pair): ("modelpairs", 0),
        Measure("The first model is below the ceiling", POWER): ("modelceilings", 0),
    }
    return {line: _any(tables[name], "p_conditions", row) for line, (name, row) in lines.items()}


_CORRELATIONS, _COSINE = ("pearson", "spearman"), ("whitened-cosine",)
SCENARIOS = [
    Scenario("Models: noise, 20 participants", 500, partial(noise, 20)),
    Scenario("Models: a weak tie, 20 participants", 500, partial(tie, 20, 0.3, _CORRELATIONS)),
    Scenario("Models: a strong tie, 8 participants", 500, partial(tie, 8, 0.8, _CORRELATIONS)),
    Scenario("Models: a tie of cosines, 8 participants", 500, partial(tie, 8, 0.5, _COSINE)),
    Scenario("Models: a strong tie, one participant", 500, partial(tie, 1, 0.8, ("pearson",))),
    Scenario("Models: noise, 3 participants", 500, partial(noise, 3)),
    Scenario("Models: one is true, 12 participants", 200, partial(true_model, 12, 0.35)),
    Scenario("Models: one is true, one participant", 100, partial(true_model, 1, 0.6)),
    Scenario("Models: ratings of 12 participants", 500, ratings),
    *(
        Scenario(
            f"Models: {k} sampled conditions, {n} participants, {KINDS[kind]}" + ", a tie" * second,
            500 if second else 100,
            partial(sampled_conditions, n, k, kind, second),
        )
        for n, k, kind, second in (
            (12, 10, "spearman", 1),
            (24, 20, "pearson", 1),
            (12, 30, "pearson", 1),
            (12, 10, "pearson", 0),
            (12, 30, "pearson", 0),
        )
    ),
]
