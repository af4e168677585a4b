import contextlib
import json
import os
import shutil
import signal
import subprocess
import time

import psutil
import pyarrow.parquet as pq
import pytest

import nvmwf
from nvmwf.study.store import atomic
from projects import MOMENTS, STUDY, Project, assert_same_figure, assert_same_numbers, simulations

BATCH = "simulations/small/alpha~2/batch-00001.parquet"
SWEEP = STUDY.replace("epsilon1: 3", "epsilon1: [3]")  # which nests the sets' folders


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("swept"), SWEEP)
    project.run()
    return project


@pytest.mark.parametrize(
    ("moment", "orphans"),
    [
        ("logs/simulate/**/*.log", True),
        ("store/*/*.parquet", False),
        ("simulations/small/*/*/batch*.parquet", False),
        ("moments/*.parquet", False),
        ("figures/.*.tmp", False),
        ("figures/.*.tmp", True),
    ],
)
@pytest.mark.slow
def test_recovery_after_kill_9_gives_the_undisturbed_numbers(swept, tmp_path, moment, orphans):
    project = Project(tmp_path, SWEEP)
    with project.start("--cores", "2", stdout=subprocess.DEVNULL) as process:
        while not any(project.results.glob(moment)):
            assert process.poll() is None, "the run ended before it could be killed"
            time.sleep(0.005)
        jobs = [] if orphans else psutil.Process(process.pid).children(recursive=True)
        for victim in (process, *jobs):
            with contextlib.suppress(ProcessLookupError):
                os.kill(victim.pid, signal.SIGKILL)
    project.run("--unlock")
    store = project.store()
    project.run()
    assert store.items() <= project.store().items()
    assert_same_figure(project, swept)
    assert_same_numbers(project, swept)
    assert set(project.stamps()) == set(swept.stamps())


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "table").write_text("old")
    with contextlib.suppress(KeyboardInterrupt), atomic(path) as temporary:
        temporary.write_text("half of the n")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_what_a_killed_job_left_is_cleared_by_the_next(tmp_path):
    (tmp_path / ".table.0123abcd.tmp").write_text("half")
    with atomic(tmp_path / "table") as temporary:
        temporary.write_text("whole")
    assert [file.name for file in tmp_path.iterdir()] == ["table"]


@pytest.mark.slow
def test_a_truncated_table_is_made_again(project, finished):
    os.truncate(project.folder / MOMENTS, 900)
    project.run()
    assert project.drawn() == 0
    assert [*project.replaced()] == ["moments/small.parquet"]
    assert_same_numbers(project, finished)
    assert_same_figure(project, finished)


@pytest.mark.slow
def test_a_truncated_copy_is_made_again_from_the_store(project, finished):
    path = project.results / BATCH
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match=r"batch-00001.parquet is truncated.*delete it"):
        nvmwf.read_metadata(path)
    assert "a file is damaged, edited or not sealed: 1 simulate" in project.run("-n")
    assert simulations(project.rerun()) == {BATCH}
    assert project.drawn() == 0
    assert_same_numbers(project, finished)


@pytest.mark.slow
def test_a_truncated_batch_in_the_store_is_drawn_again(project, finished):
    os.truncate(original := min(project.store()), 100)
    stump = original.read_bytes()
    shutil.rmtree(project.results / "simulations")
    project.run(MOMENTS)
    assert [*project.replaced().values()] == [stump]
    assert project.drawn() == 1
    assert_same_numbers(project, finished)


@pytest.fixture
def corrupt(project):
    """A stored batch, its copy, and their content with one bit of a page flipped."""
    path = min(project.store())
    (copy,) = (
        batch
        for batch in project.results.glob("simulations/*/*/*.parquet")
        if batch.read_bytes() == path.read_bytes()
    )
    column = pq.read_metadata(path).row_group(0).column(2)
    content = bytearray(path.read_bytes())
    content[column.dictionary_page_offset + column.total_compressed_size - 5] ^= 1
    return path, copy, content


@pytest.mark.slow
def test_the_remedy_for_a_corrupt_page_works(project, finished, corrupt):
    path, copy, content = corrupt
    path.write_bytes(content)
    copy.write_bytes(content)
    output = project.run("--forcerun", "moments", fails=True)
    assert f"{copy.name} is truncated or damaged: delete it" in output
    copy.unlink()
    project.run()
    assert copy.read_bytes() == path.read_bytes() != content
    assert [*project.replaced().values()] == [content]
    assert_same_numbers(project, finished)


def test_a_newer_format_is_named_when_it_is_read_and_kept_when_it_is_replaced(project):
    path = project.results / BATCH
    newer = {"nvmwf": json.dumps(nvmwf.read_metadata(path) | {"format_version": 2})}
    pq.write_table(pq.read_table(path).replace_schema_metadata(newer), path)
    with pytest.raises(ValueError, match=r"has format version 2.*upgrade nvmwf"):
        nvmwf.read_metadata(path)
    content = path.read_bytes()
    project.run(f"results/{BATCH}")
    assert project.replaced() == {BATCH: content}


@pytest.mark.slow
def test_eight_jobs_on_a_cold_numba_cache_and_two_on_an_unwritable_one(tmp_path):
    study = STUDY.replace("coalescent", "graded")
    cold = Project(tmp_path / "cold", study.replace("batch: 20", "batch: 10"))
    locked = Project(tmp_path / "locked", study.replace("batch: 20", "batch: 40"))
    # A folder under a file cannot be written, not even by root.
    for project, cache in ((cold, tmp_path / "cache"), (locked, locked.study / "cache")):
        project.variables = {
            "NUMBA_CACHE_DIR": str(cache),
            "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
        }
        project.run("--omit-from", "figure", cores=8)
    assert list((tmp_path / "cache").rglob("kernel.advance*.nbc"))
    assert_same_numbers(cold, locked)
