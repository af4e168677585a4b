"""Which parameters a fit varies, and the values of the others. A study checks this too."""

from collections.abc import Mapping, Sequence

from nvmwf.model import VoterModel
from nvmwf.support import checks

PARAMETERS = ("epsilon1", "epsilon2", "h", "eta", "overdispersion")
_DEFAULTS = {"h": 1.0, "eta": 0.5, "overdispersion": 0.0}


def free_and_fixed(
    agents: int, free: Sequence[str] | None, given: Mapping[str, float]
) -> tuple[list[str], dict[str, float]]:
    if free is None:
        free = [name for name in PARAMETERS[:3] if name not in given]
    names = [*dict.fromkeys([free] if isinstance(free, str) else free)]
    if not names or set(names) - set(PARAMETERS):
        raise ValueError(f"free must name some of {', '.join(PARAMETERS)}, not {names}")
    for name in given:
        if name not in PARAMETERS:
            raise ValueError(f"{name} is no parameter: use {', '.join(PARAMETERS)}")
        if name in names:
            raise ValueError(f"{name} is both free and given: leave it out of one")
    fixed = {k: checks.real(k, x) for k, x in {**_DEFAULTS, **given}.items() if k not in names}
    for name in PARAMETERS:
        if name not in names and name not in fixed:
            raise ValueError(f"{name} is neither free nor given: add it to one")
    VoterModel(agents, **{name: fixed.get(name, 0.5) for name in PARAMETERS[:4]})
    return names, fixed
