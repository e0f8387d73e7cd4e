"""Limits on the input, far above real studies, so that a wrong file is refused early."""

from bids_mva.errors import DataError

TEXT_BYTES = 200_000_000
LABEL_TABLE_BYTES = 10_000_000
JSON_LEVELS = 50
TABLE_ROWS = 200_000
TABLE_COLUMNS = 20_000
TABLE_CELLS = 20_000_000
EVENTS_IN_RUN = 10_000
CONDITIONS = 1_000
# A model may describe a whole set of stimuli, of which a study shows some.
CONDITIONS_IN_MODEL = 4_000
FORMULA_TERMS = 1_000
ROIS = 2_000
VOXELS_IN_VOLUME = 200_000_000
VOLUMES = 30_000
VALUES_IN_RUN = 4_000_000_000
VALUES_IN_TRANSFORM = 300_000_000
# Deflate cannot shrink data by more than this, so a header that claims more is wrong.
COMPRESSION = 1040


def check_limit(source: object, count: int, limit: int, what: str, remedy: str) -> None:
    if count > limit:
        raise DataError(f"{source} has {count:,} {what}, and the limit is {limit:,}. {remedy}")
