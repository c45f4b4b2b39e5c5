"""Notices and progress messages. The library itself prints nothing.

Both go to the `trimtab` logger, which the command line shows on standard error.
"""

import logging

LOGGER = logging.getLogger("trimtab")


def announce(message: str) -> None:
    """Say something that the user should see once, such as the reason for a wait."""
    LOGGER.info(message)


def progress(message: str) -> None:
    """Say what is being done now. The next message replaces this one."""
    LOGGER.debug(message)
