"""Errors that reach the user, each with its exit code from the BIDS execution specification.

A message names the file, what was found, what was expected and what to do next. Every error is an
``AppError``; the classes in ``__all__`` are public.

Examples
--------
>>> import bids_mva as mva
>>> try:
...     mva.run_participants("study", "results", high_pass=-1)
... except mva.errors.UsageError as error:
...     print(error.exit_code, error)
64 --high-pass: -1 is below the least value, 0.
"""

import errno
import traceback
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from difflib import get_close_matches

__all__ = [
    "AppError",
    "DataError",
    "InternalError",
    "MissingInputError",
    "NothingMatchedError",
    "OutputError",
    "StorageError",
    "UsageError",
    "ValidationError",
]
_MOST_NAMES_LISTED = 20


class AppError(Exception):
    """Any error of bids-mva. ``parts`` holds each problem, where there are several."""

    exit_code = 1
    parts: tuple["AppError", ...] = ()


class ValidationError(AppError):
    """The BIDS validator found errors in the input."""

    exit_code = 16


class UnknownLevelError(AppError):
    """The level is neither ``participant`` nor ``group``."""

    exit_code = 17


class NothingMatchedError(AppError):
    """A filter or a name matched nothing."""

    exit_code = 18


class UsageError(AppError):
    """A setting is wrong."""

    exit_code = 64


class DataError(AppError):
    """The data cannot be analysed."""

    exit_code = 65


class MissingInputError(AppError):
    """An input is missing."""

    exit_code = 66


class InternalError(AppError):
    """A fault of bids-mva."""

    exit_code = 70


class OutputError(AppError):
    """The output cannot be created."""

    exit_code = 73


class StorageError(AppError):
    """Reading or writing failed, as on a full disk."""

    exit_code = 74


def explained(error: Exception) -> AppError:
    """Any exception as an error for the user. One that we did not foresee keeps its traceback.

    Numba and other libraries wrap Ctrl-C in errors of their own. That is raised again as it was.
    """
    causes: list[BaseException] = [error]
    while (cause := causes[-1].__cause__ or causes[-1].__context__) and cause not in causes:
        if isinstance(cause, KeyboardInterrupt):
            raise cause from None
        causes.append(cause)
    if isinstance(error, AppError):
        return error
    if isinstance(error, MemoryError | BrokenExecutor):
        killed = isinstance(error, BrokenExecutor)
        reason = (
            "Workers were killed, most likely for lack of memory" if killed else "Out of memory"
        )
        return AppError(f"{reason}. Lower --nprocs, use smaller ROIs, or ask for more memory.")
    if isinstance(error, OSError):
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some space" if full else "Check the path and its permissions"
        return StorageError(f"{error}. {remedy}, then run the same command: finished work is kept.")
    trace = "".join(traceback.format_exception(error))
    return InternalError(f"This is a fault of bids-mva. Please report it, with this text:\n{trace}")


@contextmanager
def our_errors() -> Iterator[None]:
    """Raises whatever goes wrong inside as one of our errors."""
    try:
        yield
    except AppError:
        raise
    except Exception as error:
        raise explained(error) from error


def listing(names: Iterable[object]) -> str:
    """Names for a message: quoted, and cut short when there are many."""
    quoted = [f"'{name}'" for name in names]
    shown = ", ".join(quoted[:_MOST_NAMES_LISTED]) or "none"
    hidden = len(quoted) - _MOST_NAMES_LISTED
    return f"{shown} and {hidden} more" if hidden > 0 else shown


def unknown_name(kind: str, name: str, known: Iterable[str]) -> str:
    """The message for a name that is not among the known ones, with the likely intended one."""
    known = list(known)
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    close = get_close_matches(name.lower(), by_lower_case, n=1)
    hint = f" Did you mean '{by_lower_case[close[0]]}'?" if close else ""
    return f"There is no {kind} '{name}'. Found: {listing(known)}.{hint}"
