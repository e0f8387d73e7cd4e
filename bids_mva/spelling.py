"""How typed text is told from a path, and made to match the names in tables."""

import re
import unicodedata


def plain_spelling(text: str) -> str:
    """One spelling for text that looks the same: composed accents, and ordinary spaces."""
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\xa0", " "))


def is_path(text: str) -> bool:
    return bool(re.search(r"\.(nii|nii\.gz|mg[hz]|gii|annot|img|hdr|HEAD|BRIK|BRIK\.gz)$", text))
