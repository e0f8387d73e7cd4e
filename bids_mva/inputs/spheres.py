"""Parses an ROI that is given as ``sphere(X,Y,Z,RADIUS)``."""

import math
import re
from dataclasses import dataclass

import numpy as np

from bids_mva.errors import UsageError

# A plus joins the parts of an ROI, unless it is the sign of a sphere's coordinate.
_PART = re.compile(r"\s*sphere\s*\([^()]*\)\s*|[^+]+", re.IGNORECASE)
_START = re.compile(r"\s*sphere\s*\(", re.IGNORECASE)


@dataclass(frozen=True)
class Sphere:
    """In RAS millimetres."""

    centre: tuple[float, ...]
    radius: float

    def holds(self, points: np.ndarray) -> np.ndarray:
        """For each of ``points`` (n, 3). One on the sphere's surface is inside."""
        return np.linalg.norm(points - self.centre, axis=1) <= self.radius + 1e-6


def parts_of(definition: str) -> list[str]:
    """The regions and spheres that an ROI's ``definition`` joins with ``+``."""
    return [part.strip() for part in _PART.findall(definition)] or [definition]


def is_sphere(text: str) -> bool:
    return bool(_START.match(text))


def parse_sphere(text: str) -> Sphere:
    cells = text.partition("(")[2].removesuffix(")").replace("\N{MINUS SIGN}", "-").split(",")
    try:
        x, y, z, radius = map(float, cells)
        if not text.endswith(")") or radius <= 0 or not math.hypot(x, y, z, radius) < 1e6:
            raise ValueError
    except ValueError:
        raise UsageError(
            f"'{text[:100]}' must be sphere(X,Y,Z,RADIUS), in millimetres and with a radius above "
            "0, as in --roi 'FFA=sphere(42,-52,-20,8)'."
        ) from None
    return Sphere((x, y, z), radius)
