"""The searchlight: the family-wise error of its group maps, and their power.

The ordinary designs have few participants and voxels. The scenarios have more of both, which is
where a skewed or biased map would show.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from nibabel.affines import from_matvec
from scipy import ndimage

from benchmarks.calibration.scenario import WITHHELD, Measure, Scenario, fired
from bids_mva.derivatives.participant import roi_arrays
from bids_mva.group.searchlight.inference import Pooled, group_maps
from bids_mva.group.searchlight.participant import search_participants, site_runs
from bids_mva.group.searchlight.plan import ACCURACY, make_plan
from bids_mva.group.searchlight.sites import structures_of
from bids_mva.group.searchlight.space import common_space
from bids_mva.group.study import StudyData
from bids_mva.methods.effect_strength import strength_weights
from bids_mva.methods.searchlight.flips import flip_maps
from bids_mva.methods.searchlight.measures import strengths
from bids_mva.methods.workers import Workers
from bids_mva.settings.option import InMemory
from bids_mva.settings.searchlight import SearchlightSettings
from bids_mva.stats.resampling import generator, sign_flips
from tests.searchlight_studies import TEMPLATE, VOXEL_MM, grid_study

STUDIES_PER_DESIGN = 500
CONDITIONS = ["face", "body", "house", "tool"]
_N_FLIPS = 199
_SHAPE = (10, 10, 10)
_FACTORS = pd.DataFrame({"condition": CONDITIONS, "a": [*"xyxy"], "b": [*"uuvv"]})
_WITH_FIRST = np.add.outer(*[np.eye(4)[0]] * 2) * (1 - np.eye(4))
# The first condition has other errors than the rest, and these models weigh them in opposite ways.
_MODELS = {"apart": _WITH_FIRST, "amid": 2 * (1 - np.eye(4)) - _WITH_FIRST}
_DESCRIBED = {
    "condition_table": InMemory("conditions", _FACTORS),
    "models": [InMemory(n, pd.DataFrame(m, CONDITIONS, CONDITIONS)) for n, m in _MODELS.items()],
}
_NAMES = {
    "crossnobis": "Crossnobis",
    "accuracy": "Accuracy",
    "effect": "Effects",
    "model": "Models",
}
_REFUSED = "false positives, refused"


class _Analysis:
    def __init__(self, study, seed, **flags):
        self.settings = SearchlightSettings(seed, n_permutations=_N_FLIPS, radius=6, **flags)
        self.plan, workers = make_plan(study, self.settings), Workers()
        space = common_space(study.participants, {})
        self.pooled = Pooled.of(search_participants(self.plan, {}, space, self.settings, workers))
        self.structures = structures_of(space.geometry, self.pooled.positions, {})
        touching = self.structures.touching
        self.found, _ = group_maps(self.plan, self.pooled, touching, self.settings, workers)

    def verdicts(self, measures, kind="false positives", wanted=lambda name: True, where=...):
        outcomes = {}
        for measure in measures:
            maps = [m for q, m in self.found.items() if q.measure == measure and wanted(q.name)]
            for by, field in {"TFCE": "p_tfce", "largest t": "p_max_t"}.items():
                least = min((getattr(own, field)[where].min() for own in maps), default=WITHHELD)
                outcomes[Measure(f"{_NAMES[measure]}, {by}", kind)] = fired(least)
        return outcomes

    def plain(self, title, maps):
        """The verdicts of sign flips on maps that the product does not test so."""
        signs = sign_flips(len(maps), _N_FLIPS, generator(self.settings.random_seed, title)).rows
        (flipped,) = flip_maps([maps], [signs], self.structures.touching, Workers())
        least = zip(("largest t", "TFCE"), flipped.p().min(axis=1), strict=True)
        return {Measure(f"{title}, {by}", _REFUSED): fired(p) for by, p in least}

    def plain_accuracy(self):
        maps = self.pooled.stack(ACCURACY) - np.float32(self.plan.null_value(ACCURACY))
        return self.plain("Accuracy alone", maps)

    def plain_model(self, name):
        return self.plain(f"'{name}' over all pairs of runs", self.model_maps(name))

    def model_maps(self, name):
        """The covariance with distances from all pairs of runs."""
        scores = (_MODELS[name] - _MODELS[name].sum() / 12) * (1 - np.eye(4))
        near, maps = self.structures.within(self.settings.radius), []
        for own in self.plan.people:
            weights = strength_weights(np.eye(4), own.present) @ (np.diag(scores.sum(0)) - scores)
            runs = site_runs(own, own.person.features(), scales=True)
            maps.append(strengths(runs, [weights], near)[0])
        return np.array(maps)


def on_design(case, study, seed):
    """Each brain is laid on the origin of one space, and keeps its own grid."""
    if case.design.n_runs < 2 or case.design.n_participants < 2:
        return {}
    study = StudyData(tuple(map(_centred, study.participants)))
    is_described = len(case.design.conditions) == len(CONDITIONS)
    analysis = _Analysis(study, seed, **(_DESCRIBED if is_described else {}))
    return analysis.verdicts(list(_NAMES)[: 4 if is_described else 2])


def _centred(person):
    origin = -VOXEL_MM * (np.array(person.geometry.shape) - 1) / 2
    geometry = replace(person.geometry, affine=from_matvec(VOXEL_MM * np.eye(3), origin))
    return replace(person, geometry=geometry, entities={"space": TEMPLATE})


def _smooth(rng, *counts):
    noise = rng.standard_normal((*counts, *_SHAPE), np.float32)
    noise = ndimage.gaussian_filter(noise, 0.8, axes=(-3, -2, -1), mode="wrap", radius=2)
    return noise.reshape(*counts, -1) / noise.std()


def _twenty(seed, first_noise, signal=lambda rng: 0, correlation=0.5, **flags):
    """Four runs with smooth noise, and one response to all conditions. Neighbouring conditions'
    errors correlate, as in a fixed order, and the first's are ``first_noise`` times the others'."""
    rng, lags = generator(seed, "searchlight study"), np.abs(np.subtract.outer(range(4), range(4)))
    mixing = np.array([first_noise, 1, 1, 1])[:, None] * np.linalg.cholesky(correlation**lags)
    values = mixing @ _smooth(rng, 20, 4, 4) + 2 * _smooth(rng, 20, 1, 1) + signal(rng)
    return _Analysis(grid_study(values, _SHAPE, conditions=CONDITIONS), seed, **_DESCRIBED | flags)


def _oddball(seed):
    analysis = _twenty(seed, 2.5)
    return analysis.verdicts(_NAMES) | analysis.plain_accuracy() | analysis.plain_model("amid")


def _own_geometries(size, seed):
    """Everyone has patterns of their own, whose distances are all alike on average."""
    analysis = _twenty(seed, 0.5, lambda rng: size * _smooth(rng, 20, 1, 4))
    maps = analysis.pooled.stack(next(own for own in analysis.plan.models if own.name == "amid"))
    return analysis.verdicts(["model"]) | analysis.plain("'amid' as if it had no skew", maps)


def _patch(seed):
    """Only the factor a has a pattern, in a cube of 4 voxels. No sphere of ``far`` reaches it."""
    corner = np.indices(_SHAPE).reshape(3, -1).max(axis=0)
    levels, far = np.array([1, -1, 1, -1])[:, None], corner > 5
    analysis = _twenty(seed, 0.5, lambda rng: 0.25 * levels * _smooth(rng, 20, 1, 1) * (corner < 4))
    outcomes = analysis.verdicts(_NAMES, "power", lambda name: name in (None, "a"), corner < 4)
    null = {
        "away from the patch": analysis.verdicts(["crossnobis"], where=far),
        "other than a": analysis.verdicts(["effect"], wanted=lambda name: name != "a"),
    }
    for where, verdicts in null.items():
        outcomes |= {Measure(f"{m.procedure}, {where}"): found for m, found in verdicts.items()}
    return outcomes


def _even_errors(size, seed):
    """Models are then fitted to all pairs of runs. The patterns, if any, follow no model."""
    analysis = _twenty(seed, 1, lambda rng: size * _smooth(rng, 20, 1, 4), correlation=0)
    return analysis.verdicts(["model"])


def _model_power(seed):
    """The first condition alone has a pattern, in a cube of 4 voxels."""
    in_patch, first = np.indices(_SHAPE).reshape(3, -1).max(axis=0) < 4, np.eye(4)[:, :1]
    flags = {"condition_table": None, "models": _DESCRIBED["models"][:1]}
    analysis = _twenty(
        seed, 1, lambda rng: 0.42 * first * _smooth(rng, 20, 1, 1) * in_patch, 0, **flags
    )
    by_hand = analysis.plain("Models", analysis.model_maps("apart"))
    by_hand = {replace(line, kind="power", inference="plain"): hit for line, hit in by_hand.items()}
    return analysis.verdicts(["model"], "power") | by_hand


def _partial_cover(seed):
    """Each participant lacks a slab of their own, so every place lacks some of them."""
    rng, people = generator(seed, "slabs"), []
    study = grid_study(_smooth(rng, 12, 4, 4), _SHAPE, conditions=CONDITIONS)
    for person in study.participants:
        kept = np.flatnonzero(abs(np.arange(person.geometry.size) // 100 - rng.integers(10)) > 1)
        people.append(
            replace(
                person,
                arrays=person.arrays | roi_arrays(person.positions(), {person.rois[0]: kept}),
            )
        )
    return _Analysis(StudyData(tuple(people)), seed, **_DESCRIBED).verdicts(_NAMES)


SCENARIOS = [
    Scenario("Searchlight: noise, with one rare condition", 500, _oddball),
    *(
        Scenario(
            f"Searchlight: {word} patterns that follow no model",
            300,
            partial(_own_geometries, size),
        )
        for word, size in {"weak": 0.4, "strong": 1.5}.items()
    ),
    *(
        Scenario(f"Searchlight: even errors, and {what}", 500, partial(_even_errors, size))
        for what, size in {"no pattern": 0, "patterns that follow no model": 0.8}.items()
    ),
    Scenario("Searchlight: places that some participants lack", 500, _partial_cover),
    Scenario("Searchlight: a model in one patch, with even errors", 200, _model_power),
    Scenario("Searchlight: one effect in one patch", 200, _patch),
]
