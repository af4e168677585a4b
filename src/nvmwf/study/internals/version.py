"""What differs between Snakemake's versions: its internals, and the words of its messages.

If it rewords a message, `nvmwf` only says a line more or less.
"""

import contextlib
import sys
from collections.abc import Iterator

WORKING_VERSION = "9.27.2"  # the one in constraints.txt, with which the tests run

# Worth passing on while jobs run.
KEPT = ("Nothing to be done", "Creating conda", "Waiting at most", "Will exit after")
# These add nothing to our own words.
DROPPED = (
    "Assuming unrestricted",
    "Cannot restore",
    "At least one job did",
    "Exiting because a job",
    "CalledProcessError in file",
    "Shutting down",
    "Loading script code",
    "Ignore corrupted",
)
DROPPED_BEGINNINGS = ("Adding ",)
LOCKED = ("LockException", "Directory cannot be locked")


def is_kept(text: str) -> bool:
    return any(part in text for part in KEPT)


def is_dropped(text: str) -> bool:
    return text.startswith(DROPPED_BEGINNINGS) or any(part in text for part in DROPPED)


def tells_of_a_lock(text: str) -> bool:
    return any(part in text for part in LOCKED)


@contextlib.contextmanager
def relies_on_snakemake() -> Iterator[None]:
    """Around code that uses Snakemake's internals; also as a decorator."""
    try:
        yield
    except (AttributeError, ImportError, TypeError) as error:
        sys.exit(
            f"error: this Snakemake lacks something that nvmwf needs ({error}): "
            f"pip install snakemake=={WORKING_VERSION}"
        )
