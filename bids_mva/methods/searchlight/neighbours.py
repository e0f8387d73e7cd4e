"""Who lies near whom: spheres of voxels, and discs along a mesh."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from bids_mva.methods.compiled import compiled
from bids_mva.stats.resampling import batches

# A header's voxel sizes are rounded, which must not decide whether a voxel at the rim counts.
_RIM_MM = 1e-4
_LOOKUPS_PER_BATCH = 1_000_000
_TILE_MM = 12.0


@dataclass(frozen=True)
class Neighbours:
    """The neighbours of site v are ``members[starts[v]:starts[v + 1]]``."""

    starts: np.ndarray
    members: np.ndarray

    @classmethod
    def of(cls, sizes: np.ndarray, members: np.ndarray) -> "Neighbours":
        starts = np.append(0, np.cumsum(sizes, dtype=np.int64))
        return cls(starts, members.astype(np.int32, copy=False))

    @classmethod
    def joined(cls, parts: Sequence["Neighbours"]) -> "Neighbours":
        """The sites of ``parts``, one after the other. None has a neighbour in another part."""
        if len(parts) == 1:
            return parts[0]
        firsts = np.cumsum([0, *(len(part.sizes) for part in parts[:-1])]).tolist()
        members = [part.members + first for part, first in zip(parts, firsts, strict=True)]
        return cls.of(np.concatenate([part.sizes for part in parts]), np.concatenate(members))

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.diff(self.starts)

    def means(self, values: np.ndarray) -> np.ndarray:
        """The mean of ``values`` (sites, columns) over each site's neighbours."""
        return _means(self.starts, self.members, np.ascontiguousarray(values, float))

    def components(self, chosen: np.ndarray) -> np.ndarray:
        """A number from 0 for each of the sites ``chosen``, shared by those that are connected."""
        links = sparse.csr_array(
            (np.ones(len(self.members), bool), self.members, self.starts), (len(self.sizes),) * 2
        )
        return connected_components(links[chosen][:, chosen], directed=False)[1]


@dataclass(frozen=True)
class VoxelSites:
    """The voxels ``indices`` (sites, 3) of a grid."""

    indices: np.ndarray
    affine: np.ndarray

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def points(self) -> np.ndarray:
        return self.indices @ self.affine[:3, :3].T + self.affine[:3, 3]

    def expected_size(self, radius: float) -> float:
        return 4 / 3 * math.pi * radius**3 / abs(np.linalg.det(self.affine[:3, :3]))

    def within(self, radius: float) -> Neighbours:
        """Those whose centres are at most ``radius`` millimetres away, the site itself too."""
        axes, radius = self.affine[:3, :3], radius + _RIM_MM
        reach = (radius * np.linalg.norm(np.linalg.inv(axes), axis=1)).astype(int)
        offsets = np.indices(2 * reach[::-1] + 1).reshape(3, -1).T[:, ::-1] - reach
        return self._at(offsets[np.linalg.norm(offsets @ axes.T, axis=1) <= radius])

    def touching(self) -> Neighbours:
        """Those that share a face."""
        return self._at(np.vstack([np.eye(3, dtype=int), -np.eye(3, dtype=int)]))

    def _at(self, offsets: np.ndarray) -> Neighbours:
        margin = np.abs(offsets).max(axis=0)
        shape = np.ptp(self.indices, axis=0) + 1 + 2 * margin
        strides = np.array([1, shape[0], shape[0] * shape[1]])
        places = (self.indices - self.indices.min(axis=0) + margin) @ strides
        site_at = np.full(shape.prod(), -1, np.int32)
        site_at[places] = np.arange(len(places))
        sizes, members = [], []
        for batch in batches(len(places), max(1, _LOOKUPS_PER_BATCH // len(offsets))):
            found = site_at.take(places[batch, None] + offsets @ strides)
            is_site = found >= 0
            sizes.append(np.count_nonzero(is_site, axis=1))
            members.append(found[is_site])
        return Neighbours.of(np.concatenate(sizes), np.concatenate(members))


@dataclass(frozen=True)
class VertexSites:
    """The ``vertices`` (sites,) of a mesh. A path between two may lead over any other vertex."""

    vertices: np.ndarray
    coordinates: np.ndarray
    triangles: np.ndarray

    def __len__(self) -> int:
        return len(self.vertices)

    @property
    def points(self) -> np.ndarray:
        return self.coordinates[self.vertices]

    def expected_size(self, radius: float) -> float:
        a, b, c = self.coordinates[self.triangles.T]
        area = np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2
        return math.pi * radius**2 * len(self.coordinates) / (area or 1.0)

    def within(self, radius: float) -> Neighbours:
        """Those that are at most ``radius`` millimetres away along the mesh, the site itself too.

        No path is shorter than the straight line, so a tile of sites needs only the mesh near it.
        """
        steps, radius, points = self._steps(), radius + _RIM_MM, self.points
        site_of = np.full(len(self.coordinates), -1, np.int32)
        site_of[self.vertices] = np.arange(len(self))
        tiles = np.unique(points // _TILE_MM, axis=0, return_inverse=True)[1].ravel()
        order, along_axes = np.argsort(tiles, kind="stable"), self.coordinates.T.copy()
        discs: list[np.ndarray] = []
        for tile in np.split(order, np.cumsum(np.bincount(tiles))[:-1]):
            low, high = points[tile].min(axis=0) - radius, points[tile].max(axis=0) + radius
            near = np.flatnonzero(
                ((along_axes >= low[:, None]) & (along_axes <= high[:, None])).all(0)
            )
            sources, sites = np.searchsorted(near, self.vertices[tile]), site_of[near]
            lengths = dijkstra(steps[near][:, near], indices=sources, limit=radius)
            discs += [sites[row] for row in (lengths <= radius) & (sites >= 0)]
        discs = [discs[place] for place in np.argsort(order)]
        return Neighbours.of(np.array([*map(len, discs)]), np.concatenate(discs))

    def touching(self) -> Neighbours:
        """Those that share an edge."""
        first, second, _ = self._sides()
        shape = (len(self.coordinates),) * 2
        edges = sparse.csr_array((np.ones(len(first), bool), (first, second)), shape)
        edges = (edges + edges.T)[self.vertices][:, self.vertices]
        return Neighbours.of(np.diff(edges.indptr), edges.indices)

    def _sides(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each side of each triangle, in order: its lower and higher end, and the third corner."""
        a, b, third = np.vstack([np.roll(self.triangles, turn, axis=1) for turn in range(3)]).T
        first, second = np.minimum(a, b), np.maximum(a, b)
        order = np.lexsort((second, first))
        return first[order], second[order], third[order]

    def _steps(self) -> sparse.csr_array:
        """The lengths of the edges, and of the straight lines over two unfolded triangles.

        Along edges alone a path zigzags, and is up to 15% too long even on a regular mesh.
        """
        first, second, third = self._sides()
        edge, corner = self.coordinates[np.stack([second, third])] - self.coordinates[first]
        length = np.linalg.norm(edge, axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):  # a mesh may have empty triangles
            along = (corner * edge).sum(axis=1) / length
            height = np.linalg.norm(np.cross(corner, edge), axis=1) / length
            one = np.flatnonzero((np.diff(first) == 0) & (np.diff(second) == 0))
            shift, across = along[one + 1] - along[one], height[one] + height[one + 1]
            crossing = along[one] + shift * height[one] / across
        passes = (crossing > 0) & (crossing < length[one])
        ends = np.hstack([[first, second], np.stack([third[one], third[one + 1]])[:, passes]])
        lengths = np.append(length, np.hypot(shift, across)[passes])
        return _shortest(np.hstack([ends, ends[::-1]]), np.tile(lengths, 2), len(self.coordinates))


Sites = VoxelSites | VertexSites


def _shortest(ends: np.ndarray, lengths: np.ndarray, size: int) -> sparse.csr_array:
    """A sparse matrix would add up the lengths of a step that is listed twice."""
    order = np.argsort(lengths)
    first = np.unique(ends[0, order].astype(np.int64) * size + ends[1, order], return_index=True)[1]
    kept = order[first]
    return sparse.csr_array((lengths[kept], tuple(ends[:, kept].astype(np.int32))), (size, size))


@compiled()
def _means(starts: np.ndarray, members: np.ndarray, values: np.ndarray) -> np.ndarray:
    means = np.zeros_like(values)
    for site in range(len(values)):
        total = means[site]
        for member in members[starts[site] : starts[site + 1]]:
            row = values[np.uintp(member)]
            for column in range(len(total)):
                total[column] += row[column]
        total /= starts[site + 1] - starts[site]
    return means
