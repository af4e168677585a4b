"""Read a file of bounded size, and word the notes that several parts share."""

from pathlib import Path


def read_bounded(path: Path, source: str, most: int, remedy: str) -> bytes:
    """Return at `most` so many bytes of `path`, which messages call `source`."""
    try:
        with path.open("rb") as handle:
            content = handle.read(most + 1)
    except OSError as error:
        raise ValueError(f"{source}: cannot be read ({error.strerror}): check the path") from None
    if len(content) > most:
        raise ValueError(f"{source}: the file size exceeds {most / 1e6:g} MB: {remedy}")
    return content


def zero_note(name: str, error: float) -> str:
    """Say what a 0 means that stands for a value below its absolute `error`; or nothing."""
    return f"where {name} is 0, that holds to within {error:.0e}" if error else ""


def no_error_note(what: str, where: str = "") -> str:
    """Say why a sampled number has no standard error: see statistics/heavy_tails.py."""
    return f"no error bar on the {what}{where}: too few runs reach the tail that carries it"
