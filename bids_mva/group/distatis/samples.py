"""The matrices that enter each ROI's analysis, and the rules that leave others out."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bids_mva.derivatives.exclusions import Exclusion, exclusion_sentences
from bids_mva.errors import DataError, listing
from bids_mva.group.distatis.measure import MeasuredDistances, measure
from bids_mva.group.distatis.plan import DistatisPlan
from bids_mva.group.frames import pair_columns
from bids_mva.group.study import StudyData
from bids_mva.methods.distatis.compromise import as_rows, cross_products, pair_matrices, unit_rows
from bids_mva.methods.distatis.crossnobis import RunParts
from bids_mva.methods.exchangeability import is_shared, unevenness
from bids_mva.methods.workers import Workers

FEWEST_MATRICES = 2
_MOST_VARIANCE_RATIO = 1.5
_NEEDS = {
    "crossnobis": "Crossnobis needs each condition in two runs, and runs that share enough "
    "conditions to be compared.",
    "dprime": "The d′ classifier needs two observations of each condition in the odd runs, and "
    "two in the even runs.",
    "correlation": "A correlation needs every condition, in patterns that vary over the voxels.",
    "euclidean": "Every condition is needed.",
    "supplied": "Fill the cell, or leave one of its conditions out with --conditions.",
}


@dataclass(frozen=True)
class RoiSample:
    """One ROI. Its units are participants or runs; ``units`` holds their label columns.

    ``values`` (units, pairs) are their distances. ``members`` numbers the participants in the
    study's order, and ``measured`` holds them by name.
    """

    roi: str
    measured: dict[str, MeasuredDistances]
    members: np.ndarray
    units: dict[str, list[str]]
    values: np.ndarray
    n_conditions: int

    @property
    def names(self) -> list[str]:
        return self.units.get("run", self.units["participant_id"])

    @property
    def owners(self) -> np.ndarray:
        """The participant of each unit."""
        return np.array(self.units["participant_id"])

    @property
    def participant_values(self) -> np.ndarray:
        """Each participant's distances over all runs, (participants, pairs)."""
        return np.array([person.values for person in self.measured.values()])

    @property
    def tested_values(self) -> np.ndarray:
        """The participants' distances, but crossnobis for d′, which unequal noise can bias."""
        people = self.measured.values()
        return np.array([p.values if p.crossnobis is None else p.crossnobis for p in people])

    @property
    def run_parts(self) -> list[RunParts]:
        """Each participant's, where runs may be the unit of crossnobis or d′."""
        return [person.run_parts for person in self.measured.values() if person.run_parts]

    @property
    def is_rescaled(self) -> bool:
        return any(person.rescaled is not None for person in self.measured.values())

    @cached_property
    def compared_values(self) -> np.ndarray:
        """``tested_values``, but rescaled where each voxel's own scale would hold signal."""
        people = zip(self.measured.values(), self.tested_values, strict=True)
        return np.array([tested if p.rescaled is None else p.rescaled for p, tested in people])

    @cached_property
    def geometries(self) -> np.ndarray:
        """The participants' centred products as rows, not normalised, for the test of geometry."""
        return as_rows(cross_products(pair_matrices(self.compared_values, self.n_conditions)))

    @cached_property
    def shapes(self) -> np.ndarray:
        """The units' cross-products with equal masses, as rows of length 1."""
        return unit_rows(as_rows(cross_products(pair_matrices(self.values, self.n_conditions))))


def members_of(samples: list[RoiSample]) -> np.ndarray:
    """The participants who are in any sample, by number."""
    return np.unique(np.concatenate([sample.members for sample in samples]))


def collect_samples(
    study: StudyData, plan: DistatisPlan, workers: Workers, warnings: list[str]
) -> tuple[list[RoiSample], list[Exclusion]]:
    """Measure every participant, and keep the ROIs with enough complete matrices."""
    if rare := [name for name in study.conditions if name not in plan.conditions]:
        warnings.append(
            f"Left out conditions that half or more participants lack: {listing(rare)}."
        )
    people, excluded = [], []
    for person in study.participants:
        if lacking := [name for name in plan.conditions if name not in person.conditions]:
            remedy = "To keep them, name the other conditions with --conditions."
            excluded.append(Exclusion(person.id, f"there is no {listing(lacking)}", remedy))
        else:
            people.append(person)
    results = workers.map(measure, plan, people, "DISTATIS: distances")
    measured = {person.id: rois for person, rois in zip(people, results, strict=True)}
    number_of = {person.id: number for number, person in enumerate(study.participants)}
    samples, small = [], []
    for roi in study.rois:
        kept = {}
        for person_id, rois in measured.items():
            fault = _fault(plan, rois[roi].values) if roi in rois else ("the ROI is missing", "")
            if fault:
                excluded.append(Exclusion(person_id, *fault, {"roi": roi}))
            else:
                kept[person_id] = rois[roi]
        units, values = _units(plan, roi, kept, excluded)
        if len(values) < FEWEST_MATRICES:
            small.append(roi)
            continue
        members = np.array([number_of[person_id] for person_id in kept])
        samples.append(RoiSample(roi, kept, members, units, np.array(values), len(plan.conditions)))
    if not samples:
        notes = " ".join([*warnings, *exclusion_sentences(excluded)])
        raise DataError(
            f"DISTATIS needs {FEWEST_MATRICES} complete distance matrices in an ROI, and no ROI "
            f"has them. {notes}".strip()
        )
    if small:
        warnings.append(
            f"Left out ROIs with fewer than {FEWEST_MATRICES} matrices: {listing(small)}."
        )
    warnings += _noise_warnings(samples) if study.input == "bold" else []
    for person_id in measured:
        if not any(person_id in sample.measured for sample in samples):
            excluded = _left_out_altogether(person_id, excluded, samples[0].roi)
    return samples, excluded


def single_matrices(
    plan: DistatisPlan, samples: list[RoiSample], warnings: list[str]
) -> list[RoiSample]:
    """The samples with each complete matrix as a unit. They are for the maps, not for tests."""
    found, faulty = [], set()
    for sample in samples:
        matrices = {}
        for person_id, person in sample.measured.items():
            own = {run: values for run, values in person.runs.items() if not _fault(plan, values)}
            faulty |= {f"{person_id} {run}" for run in person.runs.keys() - own.keys()}
            for run, values in (own or {"mean": person.values}).items():
                matrices[person_id, run] = values
        people, runs = map(list, zip(*matrices, strict=True))
        units = {"participant_id": people, "run": runs}
        found.append(replace(sample, units=units, values=np.array(list(matrices.values()))))
    if faulty:
        warnings.append(
            f"In one or more ROIs, the maps lack matrices that have a gap or are all zero: "
            f"{listing(sorted(faulty))}. A participant with no other is mapped by their mean."
        )
    elif all(len(sample.values) == len(sample.measured) for sample in found):
        warnings.append("--distatis-matrices each had no effect: each participant has one matrix.")
    return found


def _left_out_altogether(person_id: str, excluded: list[Exclusion], roi: str) -> list[Exclusion]:
    """One exclusion in place of one for each ROI, with the reason that holds in ``roi``."""
    own = next(e for e in excluded if e.participant_id == person_id and e.part == {"roi": roi})
    return [*(e for e in excluded if e.participant_id != person_id), replace(own, part={})]


def has_unequal_noise(samples: list[RoiSample]) -> bool:
    """Whether the rows that d′ classified are far noisier in one condition than in another."""
    people = [person for sample in samples for person in sample.measured.values()]
    found = [person.row_variances for person in people if person.row_variances is not None]
    variances = np.mean(found, axis=0) if found else np.ones(1)
    return bool(variances.max() > _MOST_VARIANCE_RATIO * variances.min())


def scaling_bends_distances(samples: list[RoiSample]) -> bool:
    """Whether each voxel was divided by its own root mean square, and the errors are uneven.

    That divisor then follows the noisiest conditions most, and shrinks their distances.
    """
    departures = defaultdict(list)
    for sample in samples:
        for name, person in sample.measured.items():
            if person.rescaled is not None and person.covariance is not None:
                departures[name].append(unevenness(person.covariance))
    means = [[np.mean(of_rois, axis=0)] for of_rois in departures.values()]
    return len(means) > 1 and is_shared(np.array(means))


def _units(
    plan: DistatisPlan, roi: str, kept: dict[str, MeasuredDistances], excluded: list[Exclusion]
) -> tuple[dict[str, list[str]], list[np.ndarray]]:
    if not plan.by_run or not kept:
        return {"participant_id": list(kept)}, [person.values for person in kept.values()]
    ((person_id, person),) = kept.items()
    runs = {}
    for name, values in person.runs.items():
        if fault := _fault(plan, values):
            excluded.append(Exclusion(person_id, *fault, {"run": name, "roi": roi}))
        else:
            runs[name] = values
    return {"participant_id": [person_id] * len(runs), "run": list(runs)}, list(runs.values())


def _fault(plan: DistatisPlan, values: np.ndarray) -> tuple[str, str] | None:
    """Why these distances cannot be used, and the remedy."""
    missing = np.flatnonzero(~np.isfinite(values))
    if len(missing):
        first, second = (names[missing[0]] for names in pair_columns(plan.conditions).values())
        return f"there is no distance between '{first}' and '{second}'", _NEEDS[plan.distance]
    return None if values.any() else ("every distance is zero", "")


def _noise_warnings(samples: list[RoiSample]) -> list[str]:
    large = [s.roi for s in samples if any(m.noise == "diagonal" for m in s.measured.values())]
    if not large:
        return []
    return [
        f"No noise covariance was saved for {listing(large)}, for its size, in some or all "
        "participants. There, crossnobis divides each voxel by its own noise level only."
    ]
