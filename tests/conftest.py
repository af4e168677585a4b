import pytest
from hypothesis import settings

from projects import STUDY, Project

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """The small study, run once and never changed."""
    project = Project(tmp_path_factory.mktemp("finished"), STUDY)
    project.output = project.run()
    return project


@pytest.fixture
def project(finished, tmp_path):
    """A copy of the finished study, free to change."""
    return finished.copy(tmp_path / "project")
