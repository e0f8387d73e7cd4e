"""Simulates one participant: a brain with its true betas, and the BOLD of each run."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from bids_mva.inputs.events import Events
from bids_mva.inputs.geometry import Volume
from bids_mva.participant.regressors import Frames, response
from bids_mva.simulation.design import N_SYSTEMS, ROIS, Design
from bids_mva.simulation.schedule import draw_events
from bids_mva.stats.resampling import generator

_VOXEL_MM = 3.0
_SMOOTHNESS_VOXELS = 0.7
_FINE_PATTERN_SD = 0.2
_PFC_PREFERENCE = 0.6


@dataclass(frozen=True)
class SimulatedBrain:
    """All arrays but ``mask`` have one entry for each of its positions.

    ``atlas`` numbers ``ROIS`` from 1; ``systems`` numbers those of ``VT`` from 0 (−1 elsewhere).
    """

    id: str
    geometry: Volume
    mask: np.ndarray
    atlas: np.ndarray
    systems: np.ndarray
    betas: np.ndarray
    baseline: np.ndarray
    noise_sd: np.ndarray


@dataclass(frozen=True)
class SimulatedRun:
    """``series`` is (volumes, mask) and ``motion`` is (volumes, 6)."""

    events: Events
    frames: Frames
    motion: np.ndarray
    series: np.ndarray


def simulate_brain(design: Design, seed: int, index: int) -> SimulatedBrain:
    rng = generator(seed, "brain", index)
    shape = tuple(
        int(n) for n in np.add(design.shape, [index % 3, (index + 1) % 2, index // 3 % 2])
    )
    affine = np.diag([_VOXEL_MM] * 3 + [1.0])
    affine[:3, 3] = -_VOXEL_MM * np.array(shape) / 2 + rng.normal(0, 4, 3).round(1)
    axes = np.meshgrid(*((np.arange(n) + 0.5) / n * 2 - 1 for n in shape), indexing="ij")
    radius = np.sqrt(np.sum(np.square(axes), axis=0)).ravel(order="F")
    mask = np.flatnonzero(radius < 1.05)
    x, y, z = (axis.ravel(order="F")[mask] for axis in axes)
    atlas = np.select([(z < 0) & (y < 0.45), y < -0.15, y >= 0.45], [1, 2, 3], default=4)

    in_vt = np.flatnonzero(atlas == 1)
    angle = rng.uniform(0, 2 * np.pi)
    along = (x * np.cos(angle) + y * np.sin(angle))[in_vt]
    systems = np.full(len(mask), -1)
    systems[in_vt] = along.argsort().argsort() * N_SYSTEMS // len(in_vt)

    betas = np.zeros((len(design.conditions), len(mask)))
    betas[:, np.isin(atlas, (2, 3))] = design.response
    betas[:, in_vt] = design.profiles[systems[in_vt]].T
    betas[:, in_vt] += design.effect * rng.normal(0, _FINE_PATTERN_SD, betas[:, in_vt].shape)
    betas[0, atlas == 3] += design.effect * _PFC_PREFERENCE
    betas *= rng.uniform(0.7, 1.3) * rng.lognormal(0, 0.2, len(mask))

    inequality = 0.4 if design.harsh else 0.15
    noise_sd = rng.lognormal(0, inequality) * rng.lognormal(0, inequality, len(mask))
    noise_sd *= design.noisier[index] if index < len(design.noisier) else 1.0
    baseline = 1000 * (1 - 0.3 * radius[mask] ** 2 + 0.08 * np.cos(9 * radius[mask]))
    volume = Volume(shape, affine)
    return SimulatedBrain(
        f"sub-{index + 1:02d}", volume, mask, atlas, systems, betas, baseline, noise_sd
    )


def roi_positions(brain: SimulatedBrain) -> dict[str, np.ndarray]:
    return {name: brain.mask[brain.atlas == number] for number, name in enumerate(ROIS, start=1)}


def simulate_runs(
    design: Design, brain: SimulatedBrain, seed: int, index: int
) -> Iterator[SimulatedRun]:
    frames = Frames(design.n_volumes, design.t_r, design.start_time)
    n_runs = design.n_runs + (design.harsh and index % 3 == 1)
    for run in range(n_runs):
        rng = generator(seed, "run", index, run)
        events, order = draw_events(design, run, rng, generator(seed, "shared order", run))
        rows = np.arange(len(order))[:, None]
        blocks = np.hstack([response(events, row, frames, "spm") for row in rows])
        blocks = blocks * (1 - design.fading * events.onsets / events.onsets[-1])
        motion = rng.normal(0, [0.02] * 3 + [0.0003] * 3, (frames.count, 6)).cumsum(axis=0)
        drift = np.linspace(-1, 1, frames.count)[:, None]
        courses = np.hstack([blocks, motion[:, :3], drift, np.ones_like(drift)])
        artefacts = rng.normal(0, np.array([1, 1, 1, 0.5, 2])[:, None], (5, len(brain.mask)))
        percent = courses @ np.vstack([brain.betas[order], artefacts])
        level = design.later_noise if run >= n_runs / 2 else 1.0
        percent += level * brain.noise_sd * _noise(design, brain, frames.count, rng)
        series = (brain.baseline * (1 + percent / 100)).astype(np.float32)
        yield SimulatedRun(events, frames, motion, series)


def _noise(
    design: Design, brain: SimulatedBrain, n_volumes: int, rng: np.random.Generator
) -> np.ndarray:
    noise = rng.standard_normal((n_volumes, *brain.geometry.shape[::-1]), dtype=np.float32)
    noise = ndimage.gaussian_filter(
        noise, _SMOOTHNESS_VOXELS, axes=(1, 2, 3), mode="wrap", radius=1
    )
    noise = noise.reshape(n_volumes, -1)[:, brain.mask]
    if design.harsh:  # Student's t with 5 degrees of freedom, whole volumes at a time
        noise /= np.sqrt(rng.chisquare(5, (n_volumes, 1)) / 5).astype(np.float32)
    rho = rng.uniform(0.2, 0.5)
    for volume in range(1, n_volumes):
        noise[volume] += rho * noise[volume - 1]
    return noise / noise.std()
