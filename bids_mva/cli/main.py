"""The ``bids-mva`` command."""

import logging
from collections.abc import Callable, Sequence

from bids_mva.cli.logs import logging_to_terminal, show_every_step
from bids_mva.cli.parser import parse_settings
from bids_mva.environment import prepare_environment
from bids_mva.errors import AppError, our_errors

log = logging.getLogger(__name__)

_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    return exit_code_of(lambda: run(argv))


def run(argv: Sequence[str] | None) -> None:
    settings = parse_settings(argv)
    if settings.common.verbose:
        show_every_step()
    # Imported only now, so that --help and usage errors are quick.
    from bids_mva.api.levels import run_level
    from bids_mva.cli.terminal import Terminal

    run_level(settings, Terminal())


def exit_code_of(command: Callable[[], None]) -> int:
    """Run one of our commands, and turn whatever stops it into a message and an exit code."""
    with logging_to_terminal():
        try:
            with our_errors():
                prepare_environment()
                command()
        except KeyboardInterrupt:
            log.error("Interrupted. Run the same command again to go on from what is finished.")
            return _INTERRUPTED
        except AppError as error:
            log.error("%s", error)
            return error.exit_code
    return 0
