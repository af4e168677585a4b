"""A small study in a folder of its own, driven through the real command."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from pkgutil import resolve_name

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from forked import run_forked
from nvmwf.core.plotting.axes import rc_params
from nvmwf.core.plotting.page import Page
from nvmwf.study.config.layers import read_sources
from nvmwf.study.plan.study import Study
from nvmwf.study.tasks import sealed_task
from oracles import ROOT

NVMWF = [sys.executable, "-c", "from nvmwf.cli import main; main()"]

STUDY = """\
seed: 5
runs: 40
batch: 20
method: coalescent
times: {start: 1.0e-4, stop: 1.0, points: 25}
figures:
  small:
    title: A small study
    agents: 100000
    start: 10
    epsilon1: 3
    epsilon2: 4
    alpha: [2, 4]
"""


MOMENTS = "results/moments/small.parquet"
SNAKEMAKE = [sys.executable, "-m", "snakemake"]


class Project:
    def __init__(self, folder, study=None, may_fork=True):
        self.folder, self.may_fork = Path(folder), may_fork
        self.folder.mkdir(parents=True, exist_ok=True)
        self.study, self.results = self.folder / "study.yaml", self.folder / "results"
        self.command, self.variables = [*NVMWF, "study.yaml"], {}
        if study is not None:
            self.study.write_bytes(study if isinstance(study, bytes) else study.encode())

    def start(self, *arguments, **options):
        return subprocess.Popen(
            [*self.command, *arguments],
            cwd=self.folder,
            env=os.environ | self.variables,
            stdout=options.pop("stdout", subprocess.PIPE),
            stderr=subprocess.STDOUT,
            text=True,
            **options,
        )

    def run(self, *arguments, cores=2, fails=False):
        arguments = [*arguments, f"--cores={cores}"]
        programs = {"nvmwf": NVMWF, "snakemake": SNAKEMAKE}
        program = next((k for k, x in programs.items() if self.command[: len(x)] == x), None)
        if self.may_fork and program and self.variables.keys() <= {"PYTHONPATH"}:
            arguments = [*self.command[len(programs[program]) :], *arguments]
            code, output = run_forked(program, arguments, self.folder, self.variables)
        else:
            with self.start(*arguments) as process:
                output = process.communicate()[0]
            code = process.returncode
        assert bool(code) == fails, output
        return output

    def rerun(self, *arguments):
        """Run, and return the results that were written, the provenance aside."""
        before = self.stamps()
        self.output = self.run(*arguments)
        written = {name for name, stamp in self.stamps().items() if before.get(name) != stamp}
        return {name for name in written if not name.startswith("provenance/")}

    def forget(self):
        shutil.rmtree(self.folder / ".snakemake")

    def store(self):
        return {path: path.read_bytes() for path in self.results.glob("store/*/*.parquet")}

    def replaced(self):
        folder = self.results / "replaced"
        files = filter(Path.is_file, folder.rglob("*"))
        return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}

    def drawn(self):
        """Return how many batches the logs say were simulated, and clear the logs."""
        count = sum("drawing runs" in log.read_text() for log in self.results.rglob("*.log"))
        shutil.rmtree(self.results / "logs", ignore_errors=True)
        return count

    def edit_code(self, name, old, new):
        path = self.folder / name
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new, 1))

    def edit(self, old, new):
        assert old in self.study.read_text()
        self.study.write_text(self.study.read_text().replace(old, new))

    def stamps(self):
        return {
            path.relative_to(self.results).as_posix(): path.stat().st_mtime_ns
            for path in self.results.rglob("*")
            if path.is_file() and path.suffix != ".log" and ".seals" not in path.parts
        }

    def tables(self):
        return [self.results / name for name in self.stamps() if name.endswith(".parquet")]

    def table(self, name):
        return pd.read_parquet(self.results / name)

    def summary(self):
        return pd.read_csv(self.results / "summary.csv")

    def copy(self, folder):
        shutil.copytree(self.folder, folder, ignore=shutil.ignore_patterns("logs"))
        return Project(folder)

    def use_own_checkout(self):
        """Run plain `snakemake` from a copy of the code, with the study as its config.yaml."""
        for name in ("src", "workflow", "profiles"):
            shutil.copytree(ROOT / name, self.folder / name, dirs_exist_ok=True)
        for name in ("Snakefile", "environment.yml"):
            shutil.copy2(ROOT / name, self.folder)
        shutil.copy(self.study, self.folder / "config.yaml")
        self.command = SNAKEMAKE
        self.variables = {"PYTHONPATH": str(self.folder / "src")}


def slow_with(fixture):
    """Mark slow tests that share a module's `fixture`, so that one process makes it."""
    return lambda test: pytest.mark.slow(pytest.mark.xdist_group(fixture)(test))


def planned(folder, text):
    (path := folder / "study.yaml").write_text(text)
    return Study(read_sources(path, [], [], False))


def recipes(study):
    sets = (each for figure in study.figures.values() for each in figure.sets.values())
    return [sampling.recipe for each in sets for sampling in each.samplings.values()]


def told(project, stem):
    """Return the task of the job that drew a picture."""
    return sealed_task(project.results / f"figures/{stem}.pdf")


def drawn(project, stem, page=0, params=None, **style):
    """Draw a page again as its job did, or with other `params` or `style`, to look inside."""
    params = params or told(project, stem)
    read, draw = (resolve_name(params["kind"][step]) for step in ("reading", "drawing"))
    tables = {name: project.results / path for name, path in params["kind"]["tables"].items()}
    fields = params["pages"][page]
    fields["style"] |= style
    with matplotlib.rc_context(rc_params(fields["style"])):
        return draw(Page(**fields), read(tables, fields["panels"]))


def numbers(project, stem):
    """Read a picture's CSV to the last bit, which not every version of pandas does by itself."""
    table = pd.read_csv(project.results / f"plotted/{stem}.csv", dtype=object)
    return table.astype(dict.fromkeys({*table} - {"set", "quantity"}, float))


def entries(figure):
    return [text.get_text() for legend in figure.legends for text in legend.get_texts()]


def points(axes):
    """Return the points of all curves and markers."""
    lines = [line for line in axes.lines if line.get_transform() is axes.transData]
    every = np.vstack([line.get_xydata() for line in lines])
    return {*map(tuple, every[np.isfinite(every).all(axis=1)].tolist())}


def assert_same_numbers(one, other):
    def tables(project):
        found = {Path(name) for name in project.stamps() if name.endswith(".parquet")}
        shown = (path for path in found if path.parts[0] not in ("store", "replaced"))
        return {path.parent if path.name.startswith("batch") else path for path in shown}

    assert tables(one) == tables(other) != set()
    for name in tables(one):
        pd.testing.assert_frame_equal(one.table(name), other.table(name), check_exact=True)
    assert one.summary().equals(other.summary())


def assert_same_figure(one, other):
    """The pixels, and the numbers that were drawn."""
    images = (imread(each.results / "figures/small.png") for each in (one, other))
    assert np.array_equal(*images)
    assert len({(each.results / "plotted/small.csv").read_bytes() for each in (one, other)}) == 1


def simulations(names):
    return {name for name in names if name.startswith("simulations/")}


def stored(names):
    return {name for name in names if name.startswith("store/")}
