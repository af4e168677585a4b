"""The table of a scan, with a row for each set and quantity."""

import math
from collections.abc import Mapping
from typing import Any

from nvmwf.analyses.scans.estimates import Measurement
from nvmwf.core.support.text import no_error_note

_VISIBLE = 1e-3  # of a quantity's largest value: a smaller error cannot show in a picture


def scan_table(
    swept: Mapping[str, Mapping[str, Any]], estimates: Mapping[str, Mapping[str, Measurement]]
) -> tuple[dict[str, list[Any]], dict[str, Any]]:
    """Both arguments are keyed by set. Return the columns, and what to say of them.

    That is `notes` by quantity, and which quantities are `unresolved` in some set.
    """
    rows = [
        {"set": name, **values, "quantity": key}
        | {column: getattr(estimate, column) for column in ("exact", "sampled", "sampled_se")}
        for name, values in swept.items()
        for key, estimate in estimates[name].items()
    ]
    keys = next(iter(estimates.values()))
    notes = {key: _notes([of_set[key] for of_set in estimates.values()]) for key in keys}
    unresolved = [
        key for key in keys if any(of_set[key].zero_error for of_set in estimates.values())
    ]
    columns = {column: [row[column] for row in rows] for column in rows[0]}
    return columns, {"notes": notes, "unresolved": unresolved}


def _notes(estimates: list[Measurement]) -> list[str]:
    notes = []
    if infinite := sum(math.isinf(each.exact) for each in estimates):
        notes.append(f"infinite for {infinite} sets")
    if unknown := sum(math.isnan(each.exact) for each in estimates):
        notes.append(f"undefined, or too long a time to compute, for {unknown} sets")
    if lacking := sum(math.isnan(x.sampled_se) > math.isnan(x.sampled) for x in estimates):
        notes.append(no_error_note("value", f" in {lacking} of {len(estimates)} sets"))
    if errors := [each.zero_error for each in estimates if each.zero_error]:
        notes.append(
            f"for {len(errors)} sets it, or a term of it, is given as 0, "
            f"which holds to within {max(errors):.0e}"
        )
    finite = [each for each in estimates if math.isfinite(each.exact) and not each.zero_error]
    largest = max((abs(each.exact) for each in finite), default=0.0)
    if (error := max((each.exact_error for each in finite), default=0.0)) > _VISIBLE * largest:
        notes.append(f"its terms cancel, so the exact values are good only to {error:.1g}")
    return notes
