"""Runs the null in batches, and saves it as it goes so that it can be resumed or extended."""

import hashlib
import logging
import time
import zlib
from collections.abc import Generator
from dataclasses import replace
from pathlib import Path

import numpy as np

from bids_mva._version import __version__
from bids_mva.derivatives.atomic import write_atomically
from bids_mva.methods.vmf.null import (
    Procedure,
    SystemsAnalysis,
    permuted_conditions,
    shuffled_blocks,
)
from bids_mva.methods.vmf.significance import futile_after
from bids_mva.methods.workers import Workers
from bids_mva.stats.resampling import batches

logger = logging.getLogger(__name__)

_BATCH = 20
_SECONDS_BETWEEN_SAVES = 2.0


def null_scores(
    procedure: Procedure,
    real: SystemsAnalysis,
    null: str,
    n_shuffles: int,
    work_dir: Path | None,
    workers: Workers,
    may_stop: bool = False,
) -> np.ndarray:
    """The scores of shuffles 1 to ``n_shuffles``: (n_shuffles, systems of every K).

    With ``may_stop`` they end at the first shuffle after which no system can become significant,
    however many more the workers or an earlier run have done.
    """
    path = work_dir / f"vmf-{_digest(procedure, real, null)}.null" if work_dir else None
    done = [_read(path, sum(procedure.sizes))]
    if len(done[0]):
        logger.info("vmf: %d shuffles are taken from %s", min(len(done[0]), n_shuffles), path)
    draws = range(len(done[0]) + 1, n_shuffles + 1)
    tasks = [draws[batch] for batch in batches(len(draws), _BATCH)]
    results: Generator[np.ndarray, None, None]
    if null == "blocks":
        results = workers.map(shuffled_blocks, procedure, tasks, "vmf null")
    else:
        shared = (replace(procedure, blocks=()), real)
        results = workers.map(permuted_conditions, shared, tasks, "vmf null")

    def futile_at() -> int | None:
        if not may_stop:
            return None
        return futile_after(np.vstack([real.scores, *done]), procedure.sizes, n_shuffles)

    records = [_records(done[0])]
    saved_at, n_saved = -np.inf, 1
    try:
        while not futile_at() and (scores := next(results, None)) is not None:
            done.append(scores)
            records.append(_records(scores))
            if path and time.monotonic() - saved_at > _SECONDS_BETWEEN_SAVES:
                path = _write(path, records)
                saved_at, n_saved = time.monotonic(), len(records)
    finally:
        results.close()
        if path and len(records) > n_saved:
            _write(path, records)
    return np.concatenate(done)[:n_shuffles][: futile_at()]


def _digest(procedure: Procedure, real: SystemsAnalysis, null: str) -> str:
    """Names the data and settings. The real scores tell one machine's rounding from another's."""
    digest = hashlib.sha256(repr((__version__, null, replace(procedure, blocks=()))).encode())
    digest.update(real.scores.tobytes())
    for blocks in procedure.blocks:
        for array in (blocks.labels, *blocks.grams, blocks.products, np.array(blocks.dof)):
            digest.update(repr(array.shape).encode() + array.tobytes())
    return digest.hexdigest()[:24]


def _records(scores: np.ndarray) -> bytes:
    """Each shuffle's scores followed by their checksum, so that a damaged file keeps its start."""
    checksums = [zlib.crc32(row.tobytes()) for row in scores]
    return np.column_stack([scores, checksums]).tobytes()


def _read(path: Path | None, n_scores: int) -> np.ndarray:
    content = path.read_bytes() if path and path.is_file() else b""
    n_rows = len(content) // (8 * (n_scores + 1))
    rows = np.frombuffer(content, count=n_rows * (n_scores + 1)).reshape(n_rows, n_scores + 1)
    intact = [zlib.crc32(row[:-1].tobytes()) == row[-1] for row in rows]
    return rows[: [*intact, False].index(False), :-1]


def _write(path: Path, records: list[bytes]) -> Path | None:
    """Returns ``path``, or None if it cannot be written: the null then goes on without saving."""
    try:
        write_atomically(path.parent, path, b"".join(records))
    except OSError as error:
        logger.warning("vmf cannot save its progress (%s). Name another --work-dir.", error)
        return None
    return path
