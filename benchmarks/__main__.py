"""python -m benchmarks [SECTION ...]: measure, print, and rewrite docs/benchmarks.md."""

import argparse
import re

from benchmarks import (
    calibration,
    dates,
    exponent,
    inference,
    kernel,
    methods,
    reading,
    search,
    single_path,
    solver,
    time_dependent,
    transition,
    typed,
    workflow,
)
from benchmarks.measure import DOCS

SECTIONS = {
    "kernel": kernel.events,
    "methods": methods.against_population,
    "transition": transition.against_rebop,
    "growth": transition.growth,
    "typed": typed.against_rebop,
    "lsoda": time_dependent.against_lsoda,
    "steps": time_dependent.against_population,
    "time": time_dependent.against_constant_rates,
    "scans": workflow.scans,
    "solver": solver.scaling,
    "birdepy": inference.against_birdepy,
    "rows": inference.against_rows,
    "lagging": inference.lagging_steps,
    "coverage": inference.coverage,
    "calibration": calibration.intervals_and_bands,
    "polls": calibration.default_polls,
    "search": search.against_global_search,
    "quadrature": search.against_quadrature,
    "check": calibration.check_level,
    "breaks": calibration.change_points,
    "jumps": dates.likelihoods,
    "dates": dates.fits,
    "exponent": exponent.single_paths,
    "reading": reading.against_pandas,
    "spectrum": single_path.against_peers,
    "paper": workflow.paper,
    "studies": workflow.studies,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}")
    chosen = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(chosen) - set(SECTIONS):
        parser.error(f"unknown section {min(unknown)}: choose from {', '.join(SECTIONS)}")
    page = DOCS / "benchmarks.md"
    for name in chosen:
        table = SECTIONS[name]()
        print(f"{name}\n{table}\n", flush=True)
        slot = rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)"
        text = re.sub(slot, f"\n{table}\n\n", page.read_text(encoding="utf-8"), count=1, flags=re.S)
        page.write_text(text, encoding="utf-8")


main()
