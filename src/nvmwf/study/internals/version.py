"""What to say if the installed Snakemake lacks something."""

import contextlib
import sys
from collections.abc import Iterator

WORKING_VERSION = "9.27.2"  # the one in constraints.txt, with which the tests run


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
