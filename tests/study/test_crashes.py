import contextlib
import json
import os
import signal
import subprocess
import time

import psutil
import pyarrow.parquet as pq
import pytest

import nvmwf
from nvmwf.study.store.batches import shelve
from nvmwf.study.store.files import atomic
from projects import MOMENTS, STUDY, Project, assert_same_numbers, simulations

BATCH = "simulations/small/alpha~2/batch-00001.parquet"
SWEEP = STUDY.replace("epsilon1: 3", "epsilon1: [3]")  # puts a comma into the sets' names


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("swept"), SWEEP)
    project.run()
    return project


@pytest.mark.parametrize(
    ("moment", "orphans"),
    [
        ("logs/simulate/*/*.log", True),
        ("store/*/*.parquet", False),
        ("simulations/small/*/*.parquet", False),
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
    project.run()
    assert_same_numbers(project, swept)
    assert set(project.stamps()) == set(swept.stamps())


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "table").write_text("old")
    with contextlib.suppress(KeyboardInterrupt), atomic(path) as temporary:
        temporary.write_text("half of the n")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.slow
def test_half_written_records_are_cleared_when_they_are_made_again(project):
    records = [project.results / "settings/moments/small.json"]
    records += project.results.glob("settings/studies/*/small.json")
    partials = [record.rename(record.with_name(".small.json.0123abcd.tmp")) for record in records]
    project.run(MOMENTS)
    assert [record.exists() for record in records] == [True] * len(records)
    assert len(partials) > 1
    assert not any(partial.exists() for partial in partials)


@pytest.mark.slow
def test_a_truncated_copy_is_made_again_from_the_store(project, finished):
    path = project.results / BATCH
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match=r"batch-00001.parquet is truncated.*delete it"):
        nvmwf.read_metadata(path)
    assert f"{BATCH} is truncated or damaged: it will be computed again" in project.run("-n")
    assert simulations(project.rerun()) == {BATCH}
    assert_same_numbers(project, finished)


@pytest.mark.slow
def test_a_truncated_batch_in_the_store_is_drawn_again(project, finished):
    os.truncate(original := min(project.store()), 100)
    project.forget()
    assert f"{original.name} is truncated" in project.run(MOMENTS)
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
    output = project.run("--forcerun", "moments", fails=True)
    assert f"{path.name} is truncated or damaged: delete it" in output
    copy.write_bytes(content)  # as if it had been renewed before the job failed
    path.unlink()
    project.run()
    assert copy.read_bytes() == path.read_bytes() != content
    assert_same_numbers(project, finished)


def test_a_corrupt_copy_does_not_take_a_lost_batchs_place(project, corrupt):
    path, copy, content = corrupt
    copy.write_bytes(content)
    path.unlink()
    shelve(copy, project.results / "store")
    (kept,) = project.results.glob("store/damaged/*")
    assert (kept.read_bytes(), path.exists()) == (content, False)


def test_a_newer_format_is_named_and_left_untouched(project):
    path = project.results / BATCH
    newer = {"nvmwf": json.dumps(nvmwf.read_metadata(path) | {"format_version": 2})}
    pq.write_table(pq.read_table(path).replace_schema_metadata(newer), path)
    before = project.stamps()
    output = project.run("--config", "seed=6", fails=True)
    assert f"{BATCH} has format version 2" in output
    assert "upgrade nvmwf" in output
    assert "Traceback" not in output
    assert project.stamps() == before


@pytest.mark.slow
def test_eight_jobs_on_a_cold_and_on_an_unwritable_numba_cache(tmp_path):
    study = STUDY.replace("coalescent", "graded").replace("batch: 20", "batch: 10")
    cold, locked = (Project(tmp_path / name, study) for name in ("cold", "locked"))
    # A folder under a file cannot be written, not even by root.
    for project, cache in ((cold, tmp_path / "cache"), (locked, locked.study / "cache")):
        project.variables = {
            "NUMBA_CACHE_DIR": str(cache),
            "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
        }
        project.run("--omit-from", "figure", cores=8)
    assert list((tmp_path / "cache").rglob("kernel.advance*.nbc"))
    assert_same_numbers(cold, locked)
