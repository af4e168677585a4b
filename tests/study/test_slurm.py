import subprocess

import pytest

from projects import STUDY, Project, assert_same_figure, assert_same_numbers

IMPATIENT = ("--slurm-init-seconds-before-status-checks=3", "--seconds-between-status-checks=2")


@pytest.mark.slurm
def test_slurm_gives_the_numbers_of_a_local_run(tmp_path):
    # Two sweeps put a comma into the sets' names, which Snakemake cannot pass to a job.
    study = STUDY.replace("alpha: [2, 4]", "eta: [0, 0.5]\n    h: [1]").replace(
        "coalescent", "auto"
    )
    local = Project(tmp_path / "local", study)
    cluster = Project(tmp_path / "cluster", study, may_fork=False)  # a node starts its own Python
    local.run("--config", "seed=6")
    cluster.run("--slurm", *IMPATIENT, "--config", "seed=6")
    assert_same_numbers(local, cluster)
    states = subprocess.check_output(["squeue", "-h", "--states=all", "--format=%T"], text=True)
    assert states.split() == ["COMPLETED"] * 9
    assert_same_figure(local, cluster)
    assert cluster.drawn() == 4

    batch = "results/simulations/small/eta~0/h~1/batch-00001.parquet"
    cluster.run(batch, "--force", "--slurm", *IMPATIENT, "--config", "seed=6")
    assert cluster.drawn() == 1
