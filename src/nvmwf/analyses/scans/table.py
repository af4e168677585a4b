"""The table of a scan, with a row for each quantity of each set, or of each of its times."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from nvmwf.analyses.scans.estimates import Measurement
from nvmwf.core.support.text import no_error_note

_UNDEFINED = "undefined, or too long a time to compute,"
_VISIBLE = 1e-3  # of a quantity's largest value: a smaller error cannot show in a picture


def scan_table(
    points: Sequence[tuple[Mapping[str, Any], Mapping[str, Measurement]]],
) -> tuple[dict[str, list[Any]], dict[str, Any]]:
    """Each point has its first columns and its quantities. Return the table, and what to say of it.

    That is `notes` by quantity, and which quantities are `unresolved` at some point.
    """
    rows = [
        {**place, "quantity": key}
        | {column: getattr(estimate, column) for column in ("exact", "sampled", "sampled_se")}
        for place, estimates in points
        for key, estimate in estimates.items()
    ]
    of_key = {key: [estimates[key] for _, estimates in points] for key in points[0][1]}
    notes = {key: _notes(x, "points" if "t" in rows[0] else "sets") for key, x in of_key.items()}
    unresolved = [key for key, found in of_key.items() if any(x.zero_error for x in found)]
    columns = {column: [row[column] for row in rows] for column in rows[0]}
    return columns, {"notes": notes, "unresolved": unresolved}


def _notes(estimates: list[Measurement], unit: str) -> list[str]:
    notes = []
    if infinite := sum(math.isinf(each.exact) for each in estimates):
        notes.append(f"infinite for {infinite} {unit}")
    for reason, count in Counter(x.reason for x in estimates if math.isnan(x.exact)).items():
        said = f"no exact value, as {reason}," if reason else _UNDEFINED
        notes.append(f"{said} for {count} {unit}")
    if lacking := sum(math.isnan(x.sampled_se) > math.isnan(x.sampled) for x in estimates):
        notes.append(no_error_note("value", f" in {lacking} of {len(estimates)} {unit}"))
    if errors := [each.zero_error for each in estimates if each.zero_error]:
        notes.append(
            f"for {len(errors)} {unit} it, or a term of it, is given as 0, "
            f"which holds to within {max(errors):.0e}"
        )
    finite = [each for each in estimates if math.isfinite(each.exact) and not each.zero_error]
    largest = max((abs(each.exact) for each in finite), default=0.0)
    if (error := max((each.exact_error for each in finite), default=0.0)) > _VISIBLE * largest:
        notes.append(f"its terms cancel, so the exact values are good only to {error:.1g}")
    return notes
