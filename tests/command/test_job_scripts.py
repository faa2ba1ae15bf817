"""The job scripts, with stand-ins for SLURM's two commands."""

import os
import subprocess

import pytest
from launching import TIME_LIMIT
from support import ROOT


@pytest.fixture
def submit(tmp_path):
    for name, body in {
        "squeue": '[ "$5" = %L ] && echo 1-00:08:20 || echo 2-00:00:00',
        "sbatch": f'echo "$@" >> {tmp_path}/submitted',
    }.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    slurm = {
        "JOB_ID": "7",
        "NTASKS": "1",
        "JOB_NUM_NODES": "1",
        "JOB_NAME": "x",
        "JOB_ACCOUNT": "me",
    }
    environment = os.environ | {f"SLURM_{name}": value for name, value in slurm.items()}
    environment |= {"PATH": f"{tmp_path}:{os.environ['PATH']}", "MAGMPI_LAUNCH": "env"}

    def run(name, *overrides):
        (tmp_path / "submitted").write_text("")
        settings = ["box.particles=4", f"output.directory={tmp_path}/out", *overrides]
        command = ["bash", f"jobs/{name}.sbatch", *(f"--set={setting}" for setting in settings)]
        status = subprocess.run(command, cwd=ROOT, env=environment, timeout=TIME_LIMIT).returncode
        return status, (tmp_path / "submitted").read_text()

    return run


@pytest.mark.parametrize("name", ["trial", "60mpc", "300mpc", "60mpc-newton", "300mpc-newton"])
def test_a_paused_run_is_submitted_again_with_the_same_options(name, submit, tmp_path):
    status, submitted = submit(name, "job.max_steps=2")
    assert status == 0
    assert submitted.startswith("--dependency afterok:7 --ntasks 1")
    assert f"--time 2-00:00:00 --account me jobs/{name}.sbatch --set=box.particles=4" in submitted
    assert "wall_minutes = 1433.68" in (tmp_path / "out/config.toml").read_text()


def test_no_submission_after_a_failure_a_stop_no_progress_or_the_end(submit, tmp_path):
    assert submit("trial", "job.max_steps=2")[1]
    assert submit("trial", "initial.seed=2") == (2, "")
    assert submit("trial", "job.wall_minutes=0.001") == (0, "")
    (tmp_path / "out/stop").touch()
    assert submit("trial") == (0, "")
    assert submit("trial") == (0, "")
    assert (tmp_path / "out/status").read_text() == "finished\n"
