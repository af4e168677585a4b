"""The docs and project files say what the code does."""

import re
import shutil
import subprocess
import sys
import tomllib
from collections import defaultdict

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.version import Version

import nvmwf
from nvmwf.study.config import layers, schema, values
from nvmwf.study.plan import figures
from oracles import ROOT
from projects import Project

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def read(name):
    return (ROOT / name).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", read(page), re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {})


def test_the_manual_reshapes_variants_and_genotypes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks("docs/reading.md", "python")), names := {})
    assert names["variant"].to_dict("list") == {"t": [0, 7, 9], "X": [3, 14, 8], "n": [40, 50, 8]}
    assert names["allele"].to_dict("list") == {"t": [0, 10], "X": [6, 21], "n": [40, 40]}


@pytest.mark.slow
def test_the_readmes_study_runs(tmp_path):
    (study,) = blocks("README.md", "yaml")
    assert "Verdicts: 2 confirmed" in Project(tmp_path, study).run()


def test_the_library_page_shows_every_public_name():
    for name in set(nvmwf.__all__) - {"__version__"}:
        assert getattr(nvmwf, name).__doc__
        assert name in re.findall(r"\w+", read("docs/library.md"))


def test_links_resolve():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", read(page)):
            assert (page.parent / target).exists(), (page, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", read(page.parent / target), re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w-]", "", h.replace(" ", "-")).lower() for h in headings
                ]


def test_config_reference_has_every_key_and_default():
    page, _, fits = read("docs/config.md").partition("## Inside a fit\n")
    named = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| (`[^|]+)\|", fits, re.MULTILINE)))
    assert set(named) == set(schema.FitSection.model_fields)
    documented = dict(re.findall(r"^\| `([\w.]+)` \| ([^|]+) \|", page, re.MULTILINE))
    sections = {"times.": schema.TimeRange, "style.": schema.Style, "passage.": schema.Passage}
    fields = schema.StudySection.model_fields | schema.FigureSection.model_fields
    for prefix, section in sections.items():
        fields |= {prefix + key: field for key, field in section.model_fields.items()}
    assert set(documented) == set(fields)
    for key in set(fields) - {"times", "style"}:
        default = fields[key].default
        spelt = {"None": "`null`", "False": "`false`", "": "none", "{}": "none"}.get(
            str(default), f"`{str(default).removesuffix('.0')}`".replace("'", "")
        )
        assert documented[key] == ("required" if fields[key].is_required() else spelt), key


def test_config_reference_has_the_limits():
    stated = re.findall(r"^\| [^|`]+ \| ([\de]+) \|$", read("docs/config.md"), re.MULTILINE)
    assert [float(limit) for limit in stated] == [
        values.MAX_AGENTS,
        schema.MAX_RUNS,
        schema.MAX_TIMES,
        values.MAX_SETS,
        figures.MAX_BATCHES,
        figures.MAX_ROWS,
        layers.MAX_BYTES,
        nvmwf.core.models.voter.MAX_EPSILON,
    ]


def test_every_rule_is_documented():
    sources = "".join(map(read, ["Snakefile", *ROOT.glob("workflow/rules/*.smk")]))
    rules = set(re.findall(r"^rule (\w+):", sources, re.MULTILINE))
    listed = re.findall(r"^\| ((?:`\w+`,? )+)\|", read("docs/running.md"), re.MULTILINE)
    assert {"all", *re.findall(r"\w+", "".join(listed))} == rules


def test_outputs_page_names_every_column(finished):
    tables = [finished.summary(), *map(finished.table, finished.tables())]
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]*)`", read("docs/outputs.md")))))
    assert {column for table in tables for column in table} <= words


def test_the_conda_environment_has_the_packages_dependencies():
    project = tomllib.loads(read("pyproject.toml"))["project"]
    python, pip, for_snakemake, *conda, from_pip = yaml.safe_load(read("environment.yml"))[
        "dependencies"
    ]
    assert python == f"python{project['requires-python']}"
    assert (pip, for_snakemake) == ("pip", "immutables")
    conda = [needed.replace("matplotlib-base", "matplotlib") for needed in conda]
    assert sorted(conda + from_pip["pip"]) == project["dependencies"]


def test_every_dependency_has_a_pin_that_it_allows():
    project = tomllib.loads(read("pyproject.toml"))["project"]
    lines = [line for line in read("constraints.txt").splitlines() if not line.startswith("#")]
    pins = defaultdict(list)
    for pin in map(Requirement, lines):
        pins[pin.name].append(str(pin.specifier).removeprefix("=="))
    for group in (project["dependencies"], *project["optional-dependencies"].values()):
        for needed in map(Requirement, group):
            assert needed.name == "nvmwf" or pins[needed.name]
            assert all(version in needed.specifier for version in pins[needed.name])


def test_the_citation_has_the_version():
    assert yaml.safe_load(read("CITATION.cff"))["version"] == nvmwf.__version__


@pytest.mark.parametrize(
    ("system", "processor"), [("linux", "x86_64"), ("darwin", "arm64"), ("darwin", "x86_64")]
)
def test_each_system_has_one_pin_of_each_package(system, processor):
    lines = [line for line in read("constraints.txt").splitlines() if not line.startswith("#")]
    pins, here = [*map(Requirement, lines)], {"sys_platform": system, "platform_machine": processor}
    applicable = [pin for pin in pins if not pin.marker or pin.marker.evaluate(here)]
    assert sorted(pin.name for pin in applicable) == sorted({pin.name for pin in pins})
    (llvmlite,) = (str(pin.specifier) for pin in applicable if pin.name == "llvmlite")
    has_wheel_for_intel_macs = Version(llvmlite.removeprefix("==")) < Version("0.46")
    assert has_wheel_for_intel_macs == ((system, processor) == ("darwin", "x86_64"))


def test_planning_imports_no_heavy_library():
    modules = "nvmwf.study.tasks, nvmwf.study.report.closing, nvmwf.cli"
    script = f"import sys, {modules}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numba", "scipy", "pandas", "pyarrow", "matplotlib"} & set(loaded)


def test_tables_are_written_and_read_without_pandas(tmp_path):
    script = (
        "import pathlib, sys, numpy as np\n"
        "from nvmwf.study.tables import read_chunks, write_table\n"
        "row = dict(a=[1, 2], b=[0.5, np.nan], c=['é', ''], d=[False, True])\n"
        "write_table(pathlib.Path('t.parquet'), [{k: np.array(v) for k, v in row.items()}], {})\n"
        "(read,) = read_chunks('t.parquet')\n"
        "assert str({k: v.tolist() for k, v in read.items()}) == str(row)\n"
        "assert 'pandas' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_the_engine_alone_simulates_solves_and_plots_the_papers_model(tmp_path):
    others = shutil.ignore_patterns("analyses", "fitting", "study", "cli.py")
    shutil.copytree(ROOT / "src/nvmwf", tmp_path / "nvmwf", ignore=others)
    script = """\
import nvmwf
model, times = nvmwf.VoterModel(1000, 3, 4), [0.001, 0.01, 0.1]
paths = nvmwf.simulate(model, 10, times, 400, method="gillespie", seed=1)
exact = nvmwf.exact_moments(model, 10, times, alpha=2)
sampled = nvmwf.sample_moments(paths, alpha=2)
assert (abs(sampled["mean"] - exact["mean"]) < 5 * sampled["mean_se"]).all()
nvmwf.plot_moments(model, 10, times, paths, alpha=2).savefig("moments.png")
print(nvmwf.__file__)
"""
    used = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert used.startswith(str(tmp_path))
    assert (tmp_path / "moments.png").stat().st_size > 10_000


def test_each_package_says_where_to_begin():
    for init in (ROOT / "src/nvmwf").glob("*/**/__init__.py"):
        named = re.search(r"Read ([\w/]+\.py) first", init.read_text())
        assert (init.parent / named[1]).exists(), init


def test_no_two_classes_share_a_name():
    sources = "".join(map(read, (ROOT / "src").rglob("*.py")))
    names = re.findall(r"^class ([A-Z]\w*)", sources, re.MULTILINE)
    assert sorted(names) == sorted(set(names))
