import os
import shutil

import pytest
from hypothesis import settings
from matplotlib.image import imread

from oracles import ROOT
from projects import STUDY, Project

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
# The tests start thousands of short processes, which should neither compile nor spawn threads.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ.setdefault("OMP_NUM_THREADS", "1")


def pytest_addoption(parser):
    parser.addoption("--update-pictures", action="store_true", help="rewrite docs/images")


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """The small study, run once and never changed."""
    # Forked runs share one seed for hashing. This has another, so a rerun meets sets in new orders.
    project = Project(tmp_path_factory.mktemp("finished"), STUDY, may_fork=False)
    project.output = project.run()
    return project


@pytest.fixture
def project(finished, tmp_path):
    """A copy of the finished study, free to change."""
    return finished.copy(tmp_path / "project")


@pytest.fixture(scope="session")
def finished_with_seed_6(finished, tmp_path_factory):
    """The small study after a second run with another seed. Never change it."""
    project = finished.copy(tmp_path_factory.mktemp("reseeded") / "project")
    project.run("--config", "seed=6")
    project.batches_drawn = project.drawn()
    return project


@pytest.fixture
def reseeded(finished_with_seed_6, tmp_path):
    """A copy of that, free to change."""
    return finished_with_seed_6.copy(tmp_path / "project")


@pytest.fixture
def assert_in_manual(request):
    """Give a check that a picture is the one in docs/images."""

    def check(drawn, name):
        shown = ROOT / "docs/images" / name
        if request.config.getoption("--update-pictures"):
            shutil.copy(drawn, shown)
        ours, theirs = imread(drawn), imread(shown)
        assert ours.shape == theirs.shape, name
        if drawn.stem.endswith("-fit"):
            # Another CPU gives other draws, and the farthest one sets the axis of its histogram.
            posterior = slice(int(0.35 * len(ours)), int(0.75 * len(ours)))
            ours[posterior] = theirs[posterior]
        assert (abs(ours - theirs).max(axis=2) > 0.5).mean() < 0.005, name

    return check
