"""Read a text file as people save it."""

import codecs
import re
from pathlib import Path

# Bytes that cp1252 lacks, a word of another script, or UTF-8 mixed with something else.
_NOT_CP1252 = re.compile(rb"[\x81\x8d\x8f\x90\x9d]|[\xa1-\xff]{3}|[\xc2\xc3\xce][\xa1-\xbf]")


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


def unicode_encoding(content: bytes) -> str:
    """Tell UTF-16 from UTF-8 by the first bytes."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in content[:2]:
        return "utf-16-be" if content[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def decode(content: bytes, source: str) -> str:
    """Take UTF-8, UTF-16 or cp1252, and refuse what looks like another code page."""
    encoding = unicode_encoding(content)
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding == "utf-8-sig" and not _NOT_CP1252.search(content):
            return content.decode("cp1252")
        line = content.count(b"\n", 0, error.start) + 1
        raise ValueError(f"{source}:{line}: the encoding is unknown: save it as UTF-8") from None


def zero_note(name: str, error: float) -> str:
    """Say what a 0 means that stands for a value below its absolute `error`; or nothing."""
    return f"where {name} is 0, that holds to within {error:.0e}" if error else ""


def no_error_note(what: str, where: str = "") -> str:
    """Say why a sampled number has no standard error: see statistics/heavy_tails.py."""
    return f"no error bar on the {what}{where}: too few runs reach the tail that carries it"
