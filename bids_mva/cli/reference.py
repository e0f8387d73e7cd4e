"""Prints docs/command-line.md from the flags: ``python -m bids_mva.cli.reference``."""

from bids_mva.settings import all_flags, section_titles
from bids_mva.settings.flags import Flag

_INTRODUCTION = """\
# Command line

<!-- Written by `make generated` from bids_mva/settings and bids_mva/cli/reference.py. -->

    bids-mva BIDS_DIR OUTPUT_DIR {participant,group} [options]

Run the participant level, then the group level, into the same `OUTPUT_DIR`. `python run.py` takes
the same arguments. Every long flag also works with `_` in place of `-`; none can be abbreviated.
Each level passes over the flags of the other, so one list of flags can serve both. The group
level warns of a participant flag that the saved participants were not fitted with. `--help` shows
the usual flags, `--help participant`, `--help group` and `--help vmf` those of a level or a method,
and `--help all` every one. `--version` prints the version.

| Other commands | Purpose |
|---|---|
| `bids-mva-demo DIR` | Simulates a small study in `DIR`, and runs both levels on it |
| `bids-mva-classify` | Classifies new scans with a [saved MUBADA model](methods/mubada.md) |
| `bids-mva-brainlife` | Runs a [brainlife](platforms.md) `config.json` |

## A file of settings

`--config-file` takes TOML whose keys are the flags. Under a method's table its prefix may be
left out, and a flag that it shares with others, such as `n-permutations`, holds for it alone. Other
tables only group the keys. Paths are relative to the working folder.

```toml
task = "faces"
roi = ["VT", "EV"]

[group]
n-permutations = 5000

[vmf]
systems = [8, 10, 12]
```

## Exit codes

| Code | Meaning |
|---|---|
| 0 | All that was asked for is done |
| 1 | Memory ran out, or the workers were lost |
| 16 | The BIDS validator found errors in the input |
| 17 | The level is neither `participant` nor `group` |
| 18 | A filter or a name matched nothing |
| 64 | Wrong usage |
| 65 | Bad data |
| 66 | An input is missing |
| 70 | A fault of bids-mva: please report the text that it prints |
| 73 | The output cannot be created |
| 74 | Reading or writing failed, as on a full disk |
| 130 | Interrupted |

When one participant or method fails, the others still finish. The problems are then listed
together, and the code is not 0.
"""


def reference_page() -> str:
    lines = [_INTRODUCTION]
    for section, title in section_titles().items():
        rows = [_row(flag) for flag in all_flags() if flag.section == section]
        lines += [f"## {title}", "", "| Flag | Meaning |", "|---|---|", *rows, ""]
    return "\n".join(lines)


def _row(flag: Flag) -> str:
    value = flag.metavar.replace(",", ", ")
    value = value if flag.info.alone is None else f"[{value}]"
    value = "" if flag.type is bool else f" {value}{' …' * flag.many}"
    first, *aliases = (name for name in flag.spellings if "_" not in name)
    names = ", ".join([f"`{first}{value}`", *(f"`{alias}`" for alias in aliases)])
    return f"| {names} | {markdown_text(flag.help)} |"


def markdown_text(text: str) -> str:
    return "".join(f"\\{letter}" if letter in "*_<|" else letter for letter in text)


if __name__ == "__main__":
    print(reference_page(), end="")
