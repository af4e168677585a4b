"""Every example runs, finds what it is about, and draws what the gallery shows."""

import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

from oracles import ROOT
from projects import Project

pytestmark = pytest.mark.slow
DATA = {"fit": "make_polls.py", "sweep": "make_sweep.py", "scandal": "make_scandal.py"}
VERDICTS = {
    "ergodicity": "confirmed",
    "exponents": "confirmed",
    "passage": "confirmed",
    "referee": "confirmed",
    "population": "no window",
}


def check_binder(project):
    rows = project.table("scans/order.parquet").query("quantity == 'U'")
    cumulants = rows.pivot(index="p", columns="agents", values="exact")
    for small, large in ((100, 1000), (1000, 10_000)):
        assert (cumulants[large] < cumulants[small]).idxmax() == pytest.approx(1 / 3, abs=0.005)


def check_scaled(project):
    summary = project.summary()
    assert summary["gamma_exact"].tolist() == pytest.approx([0.5, 1, 2], 0.01)
    assert ((summary["gamma_low"] < [0.5, 1, 2]) & (summary["gamma_high"] > [0.5, 1, 2])).all()


def check_fit(project):
    assert "look normal and independent" in project.output
    found, truth = project.table("fits/polls.parquet"), [4, 8, 2e-4, 0]
    assert ((found["low"] <= truth) & (found["high"] > truth)).all()


def check_sweep(project):
    assert "By AIC, selected comes before neutral" in project.output
    _, estimate, low, high, _ = project.table("fits/selected.parquet").iloc[0]
    assert low < estimate < high
    assert 0.3 < low < 0.4 < high < 0.5


def check_sequel(project):
    means = project.table("passage/sequel.parquet").groupby("set")["mean"].first()
    assert means[["g~0.5", "g~2"]].tolist() == pytest.approx([2.728575, 0.996562], abs=1e-6)


def check_resonance(project):
    response = project.table("scans/resonance.parquet")["exact"]
    assert response.max() > 2 * response.iloc[[0, -1]].max()


def check_scandal(project):
    assert "By AIC, scandal comes before steady" in project.output
    found = project.table("fits/scandal.parquet").set_index("parameter")
    for name, truth in {"date": 1500, "factor": 2}.items():
        assert found["low"][name] < truth < found["high"][name]


def check_referee(project):
    pictures = sorted(path.stem for path in (project.results / "figures").glob("*.png"))
    assert pictures == ["shape-scan", "slope", "window-scan"]
    decades = project.table("scans/window.parquet").query("agents >= 1e6 and alpha == 4")
    # The start is forgotten at a time that goes as 1 / N.
    assert np.diff(decades["exact"]) == pytest.approx(2, abs=0.1)


CHECKS = {
    "referee": check_referee,
    "binder": check_binder,
    "scaled": check_scaled,
    "fit": check_fit,
    "sweep": check_sweep,
    "sequel": check_sequel,
    "resonance": check_resonance,
    "scandal": check_scandal,
}


@pytest.mark.parametrize("name", sorted(path.stem for path in ROOT.glob("examples/*.yaml")))
def test_example_runs(tmp_path, name, assert_in_manual):
    project = Project(tmp_path, (ROOT / f"examples/{name}.yaml").read_bytes())
    project.results /= name
    if name in DATA:
        script = shutil.copy(ROOT / "examples" / DATA[name], tmp_path)
        subprocess.run([sys.executable, script], check=True)
    project.output = project.run()
    if name not in DATA:
        assert VERDICTS.get(name, "not applicable") in set(project.summary()["verdict"])
    if name in CHECKS:
        CHECKS[name](project)
    gallery = (ROOT / "docs/gallery.md").read_text(encoding="utf-8")
    (drawn,) = re.findall(rf"!\[(.*)\]\(images/example-{name}.png\)", gallery)
    assert_in_manual(project.results / "figures" / drawn, f"example-{name}.png")


def test_the_single_path_example_finds_its_exponent(tmp_path, assert_in_manual):
    script = shutil.copy(ROOT / "examples/single_path.py", tmp_path)
    printed = subprocess.check_output([sys.executable, script], text=True)
    assert float(re.search(r"gamma = (\S+)", printed)[1]) == pytest.approx(0.5, rel=0.15)
    assert_in_manual(tmp_path / "single_path.png", "example-single_path.png")


def test_the_one_page_draws_what_the_manual_shows(tmp_path, assert_in_manual):
    subprocess.run([sys.executable, ROOT / "examples/one_page.py"], cwd=tmp_path, check=True)
    assert_in_manual(tmp_path / "one_page.png", "one_page.png")
