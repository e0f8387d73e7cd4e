"""The whole analysis as one procedure, applied to the true labels and to each shuffle."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bids_mva.methods.vmf.consistency import Systems, find_systems
from bids_mva.methods.vmf.mixture import MixtureFit, Search
from bids_mva.methods.vmf.relabel import Profiles, StackedBlocks, VoxelSelection
from bids_mva.stats.resampling import generator


@dataclass(frozen=True)
class SystemsAnalysis:
    """Each participant's profiles, and the systems for each K."""

    profiles: tuple[Profiles, ...]
    systems: Mapping[int, Systems]

    @property
    def scores(self) -> np.ndarray:
        """The consistency of every system of every K, in order."""
        return np.concatenate([systems.scores for systems in self.systems.values()])


@dataclass(frozen=True)
class Procedure:
    """Draw 0 has the true labels. Draw i depends on ``seed`` and i alone.

    With ``flips``, a draw reverses the differences within runs, and leaves the labels in place.
    """

    blocks: tuple[StackedBlocks, ...]
    n_parts: int
    selection: VoxelSelection
    sizes: tuple[int, ...]
    search: Search
    seed: int
    by_cosine: bool = True
    flips: bool = False

    def analyse(self, draw: int) -> SystemsAnalysis:
        """Shuffle the blocks or flip the runs, then estimate, select, fit and match."""
        rng = generator(self.seed, "vmf", "blocks", draw)
        profiles = tuple(
            self._null_profiles(own, rng) if draw else own.profiles(own.labels, self.selection)
            for own in self.blocks
        )
        # A shuffle may cancel all of a participant's betas; a flat profile correlates with nothing.
        dimension = self.blocks[0].dimension
        flat = np.full((dimension, 1), dimension**-0.5, np.float32)
        values = [own.values if own.values.size else flat for own in profiles]
        return SystemsAnalysis(profiles, {k: self._find(values, k, draw) for k in self.sizes})

    def permute(self, real: SystemsAnalysis, draw: int) -> SystemsAnalysis:
        """Permute each participant's conditions, with their parts, and refit the pooled model."""
        rng = generator(self.seed, "vmf", "conditions", draw)
        columns = np.arange(len(real.profiles[0].values)).reshape(-1, self.n_parts)
        orders = [rng.permutation(columns).ravel() for _ in real.profiles]
        values = [own.values[order] for own, order in zip(real.profiles, orders, strict=True)]
        systems = {}
        for k, found in real.systems.items():
            pairs = zip(found.individual, orders, strict=True)
            individual = [replace(fit, means=fit.means[:, order]) for fit, order in pairs]
            systems[k] = self._find(values, k, draw, individual)
        return SystemsAnalysis(real.profiles, systems)

    def _null_profiles(self, own: StackedBlocks, rng: np.random.Generator) -> Profiles:
        if self.flips:
            return own.flipped(rng).profiles(own.labels, self.selection)
        return own.profiles(own.shuffled_labels(rng), self.selection)

    def _find(
        self, values: Sequence[np.ndarray], k: int, draw: int, individual: Sequence[MixtureFit] = ()
    ) -> Systems:
        rng = generator(self.seed, "vmf", "starts", k, draw)
        return find_systems(values, k, self.search, rng, individual, self.by_cosine)


def shuffled_blocks(procedure: Procedure, draws: Sequence[int]) -> np.ndarray:
    """The scores of each draw: (draws, systems of every K)."""
    return np.array([procedure.analyse(draw).scores for draw in draws])


def permuted_conditions(
    shared: tuple[Procedure, SystemsAnalysis], draws: Sequence[int]
) -> np.ndarray:
    """As ``shuffled_blocks``, for the procedure and its analysis of the true labels."""
    procedure, real = shared
    return np.array([procedure.permute(real, draw).scores for draw in draws])
