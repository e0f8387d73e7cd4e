"""The default null ends once no system can become significant."""

import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_mva.methods.vmf.significance import futile_after
from bids_mva.methods.workers import Workers
from bids_mva.stats.corrections import familywise_over_families
from bids_mva.stats.resampling import ALPHA
from tests.group.test_vmf import CountingWorkers, analyse, frame
from tests.planted_systems import planted_study

MOST = 99


def drawn_scores(rng, sizes, n_draws=MOST):
    """The systems of a draw share part of their score."""
    return rng.normal(size=(1 + n_draws, sum(sizes))) + rng.normal(size=(1 + n_draws, 1))


def p_fwe(scores, sizes):
    return np.concatenate(familywise_over_families(np.split(scores, np.cumsum(sizes)[:-1], axis=1)))


@given(st.integers(0, 10**6), st.lists(st.integers(1, 4), min_size=1, max_size=3), st.floats(0, 3))
def test_it_stops_at_the_fifth_draw_that_beats_every_k_and_changes_no_verdict(seed, sizes, effect):
    scores = drawn_scores(np.random.default_rng(seed), sizes)
    scores[0] += effect
    scores = scores.round(1)
    tables = np.split(scores, np.cumsum(sizes)[:-1], axis=1)
    beating = [[n for n in range(1, 1 + MOST) if t[n].max() >= t[0].max()] for t in tables]
    expected = max(own[4] for own in beating) if min(map(len, beating)) >= 5 else None
    assert futile_after(scores, sizes, MOST) == expected
    if expected:
        assert min(p_fwe(scores, sizes).min(), p_fwe(scores[: 1 + expected], sizes).min()) > ALPHA


@pytest.mark.parametrize("sizes", [(3,), (2, 3, 4)])
def test_the_stopped_p_is_valid_at_every_level(sizes):
    rng, n_studies, found = np.random.default_rng(0), 2000, []
    for _ in range(n_studies):
        scores = drawn_scores(rng, sizes)
        found.append(p_fwe(scores[: 1 + (futile_after(scores, sizes, MOST) or MOST)], sizes).min())
    for level in (0.05, 0.1, 0.25, 0.5, 0.75):
        error = np.sqrt(level * (1 - level) / n_studies)
        assert np.mean(np.array(found) <= level) < level + 3 * error


@pytest.fixture
def no_systems(monkeypatch):
    monkeypatch.setattr("bids_mva.settings.vmf._MOST_DRAWS", MOST)
    return planted_study(2, 100, 4, n_runs=4, effect=0)[0]


def test_a_stopped_null_is_the_start_of_the_whole_one_however_it_was_run(no_systems, tmp_path):
    counting = CountingWorkers()
    stopped = analyse(no_systems, None, tmp_path, counting)
    n_done = stopped.summary["Permutations"]
    assert stopped.summary["StoppedEarly"] and n_done <= counting.count < min(n_done + 20, MOST)
    best = frame(stopped).p_fwe.min()
    assert best == pytest.approx(6 / (1 + n_done))

    whole = analyse(no_systems, MOST, tmp_path)
    assert (whole.summary["Permutations"], whole.summary["StoppedEarly"]) == (MOST, False)
    assert frame(whole, "null")[: 3 * n_done].equals(frame(stopped, "null"))
    counting = CountingWorkers()
    resumed = analyse(no_systems, None, tmp_path, counting)
    assert not counting.count
    for other in (resumed, analyse(no_systems, None, workers=Workers(2))):
        assert frame(other).equals(frame(stopped))


def test_systems_and_published_verdicts_get_the_whole_null(no_systems):
    planted = analyse(planted_study(2, 100, 6, 3, 4, effect=1.5)[0], None, starts=1)
    for result in (planted, analyse(no_systems, None, starts=1, inference="published")):
        assert (result.summary["Permutations"], result.summary["StoppedEarly"]) == (MOST, False)


@pytest.mark.filterwarnings("error")
def test_workers_drop_the_tasks_that_are_left(tmp_path):
    def leave_mark(folder, task):
        time.sleep(0.02)
        (folder / str(task)).touch()

    results = Workers(2).map(leave_mark, tmp_path, range(1000), "")
    next(results)
    results.close()
    done = set(tmp_path.iterdir())
    time.sleep(0.3)
    assert set(tmp_path.iterdir()) == done and len(done) < 1000
