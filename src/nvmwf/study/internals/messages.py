"""Parts of Snakemake's messages. If it rewords one, `nvmwf` only says a line more or less."""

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
