"""Every setting of a run, as frozen dataclasses."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bids_mva.registry import METHODS
from bids_mva.settings.common import CommonSettings
from bids_mva.settings.flags import LEVEL_SECTIONS, Flag, checked, flags_of
from bids_mva.settings.group import GroupSettings
from bids_mva.settings.method import shared_names
from bids_mva.settings.participant import ParticipantSettings


@dataclass(frozen=True)
class Settings:
    """Checks and converts its sections, so a wrong value is the same error from any source.

    ``methods`` holds each method's own section, and ``by_method`` the flags of the level that a
    config file sets for one method alone. ``given`` names the flags that were set, even if to their
    defaults.
    """

    bids_dir: Path = Path()
    output_dir: Path = Path()
    level: str = "group"
    common: CommonSettings = field(default_factory=CommonSettings)
    participant: ParticipantSettings = field(default_factory=ParticipantSettings)
    group: GroupSettings = field(default_factory=GroupSettings)
    methods: Mapping[str, Any] = field(default_factory=dict)
    by_method: Mapping[str, Mapping[Flag, Any]] = field(default_factory=dict)
    given: frozenset[str] = field(default=frozenset(), compare=False)

    def __post_init__(self) -> None:
        for level in LEVEL_SECTIONS:
            object.__setattr__(self, level, checked(level, getattr(self, level)))
        own = {name: self.methods.get(name) or sections()[name]() for name in METHODS}
        object.__setattr__(self, "methods", {name: checked(name, own[name]) for name in own})

    def value_of(self, flag: Flag) -> Any:
        return getattr(self.methods.get(flag.section) or getattr(self, flag.section), flag.field)

    def of_method(self, name: str) -> Any:
        """The method's settings, with the flags of the level that it declares."""
        own, level = self.methods[name], {**vars(self.common), **vars(self.group)}
        level |= {flag.field: value for flag, value in self.by_method.get(name, {}).items()}
        return replace(own, **{n: level[n] for n in shared_names(own) if level[n] is not None})


def sections() -> dict[str, type]:
    """The class of each section. All flags, help, docs and descriptors follow from this."""
    levels = {"common": CommonSettings, "participant": ParticipantSettings, "group": GroupSettings}
    return {**levels, **{name: method.load("settings") for name, method in METHODS.items()}}


def section_titles() -> dict[str, str]:
    return {name: LEVEL_SECTIONS.get(name, f"Group level: {name}") for name in sections()}


def all_flags() -> list[Flag]:
    return [flag for section, kind in sections().items() for flag in flags_of(section, kind)]
