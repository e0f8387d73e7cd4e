"""A design that confounds the conditions is named before the fit, and beside every finding."""

from dataclasses import replace

import numpy as np
import pytest

from bids_mva.group.study import StudyData
from bids_mva.methods.confounding import RunCourse, confounds
from bids_mva.simulation.design import Design
from bids_mva.simulation.memory import simulate_participants
from bids_mva.stats.resampling import generator
from tests.commands import summary, table
from tests.studies import Study, edit_table

NULL = Design(n_participants=3, conditions=("A", "B", "C", "D"), shape=(5, 5, 4), effect=0)


def runs(*orders):
    return [RunCourse(tuple(o), (), np.empty((0, 0)), np.empty((0, 0)), None) for o in orders]


@pytest.mark.parametrize(
    ("orders", "causes"),
    [
        (["ABCDABCD"] * 4, {"time", "sequence"}),
        (["ABBAABBA"] * 4, set()),
        (["ABABABAB"] * 3, {"time"}),
        (["AAAABBBB"], {"time"}),
        (["AABABCBCC", "ABAACBCBC", "BAAABCCBC", "AABBACBCC", "ABACABBCC"], {"time"}),
        (["ABCDABDCABCD", "CABDDCABABCD", "DCABABCDCDAB", "CDABDABCCABD"], {"sequence"}),
        (["ABCD", "BDAC", "CADB", "DCBA"], set()),
        (["A", "A"], set()),
    ],
)
def test_orders(orders, causes):
    assert set(confounds([runs(*orders)])) == causes


def test_orders_that_participants_share_are_confounded_though_each_run_has_its_own():
    own = runs("ABDACBCD", "BACDADBC", "CABADBDC", "ADBCBACD")
    assert not confounds([own]) and "time" in confounds([own] * 8)


@pytest.mark.parametrize("blocks", ["AABBCCDD", "A" * 15 + "BCD" * 6, "ABCDEFGH"])
def test_random_orders_are_seldom_called_confounded(blocks):
    rng = generator(0, "orders", blocks)
    studies = [
        runs(*(rng.permutation(list(blocks)).tolist() for _ in range(4))) for _ in range(500)
    ]
    assert np.mean([bool(confounds([study])) for study in studies]) <= 0.02


def test_random_motion_is_not_called_a_confound():
    people = simulate_participants(replace(NULL, n_participants=12), seed=0)
    assert not any(confounds([person.courses()]) for person in people)
    assert StudyData(tuple(people)).confounds == []


def test_a_fixed_order_is_named_before_the_fit_and_beside_each_finding(
    tmp_path, without_pages, capsys
):
    study = Study.simulate(tmp_path, replace(NULL, order="fixed", fading=0.2))
    study.fit("--roi", "VT", "--dry-run", subjects=())
    said = capsys.readouterr().err
    assert "sub-01: 'A' and 'D' are confounded with time in the run" in said
    assert "'B' is confounded with the condition before it: it follows 'A' in 8 of 8" in said

    study.fit("--roi", "VT", subjects=())
    study.group("--methods", "bada", "--n-permutations", "19", "--n-bootstraps", "10")
    assert len(summary(study.output, "bada")["Confounds"]) == 2
    caveats = table(study.output, "bada", "findings")["caveat"]
    assert len(caveats) and caveats.str.contains("confounded with time").all()
    assert "Caution: " in capsys.readouterr().out


@pytest.mark.parametrize("column", ["trans_x", "framewise_displacement"])
def test_a_condition_during_which_the_head_moves_is_named(tmp_path, without_pages, capsys, column):
    study = Study.simulate(tmp_path, replace(NULL, n_participants=1))
    times = NULL.start_time + NULL.t_r * np.arange(NULL.n_volumes)
    for run in range(1, NULL.n_runs + 1):
        events = np.genfromtxt(study.events(run), dtype=None, names=True, encoding="utf-8")
        onsets = events["onset"][events["trial_type"] == "C"][:, None]
        during = ((times >= onsets) & (times < onsets + NULL.block_seconds)).any(axis=0)
        still = generator(0, run).uniform(0.05, 0.15, len(times))
        edit_table(
            study.confounds(run),
            lambda frame, d=during, s=still: frame.assign(
                **{column: frame.get(column, s) + 0.3 * d}
            ),
        )
    person = study.fit("--roi", "VT")
    assert "sub-01: 'C' is confounded with motion" in capsys.readouterr().err
    assert "confounded with motion" in StudyData((person,)).confounds[0]
    assert StudyData((person.select(conditions=["A", "B"]),)).confounds == []


def test_t_maps_carry_a_caution():
    (person,) = simulate_participants(replace(NULL, n_participants=1, n_runs=1), seed=0)
    imported = replace(person, input="betas")
    assert StudyData((imported,)).confounds == []
    assert "number and length" in StudyData((replace(imported, statistic="t"),)).confounds[0]
