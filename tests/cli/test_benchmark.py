"""`jaxflt benchmark` exits 0 only if two runs agree, and says what went wrong otherwise."""

import json

import numpy as np
import pytest
import toy_jobs
from typer.testing import CliRunner

from jaxflt.cli import app
from jaxflt.cli import benchmark as command
from jaxflt.workflows.benchmark import jobs
from jaxflt.workflows.benchmark.agreement import Quantity, differences
from jaxflt.workflows.benchmark.jobs import Job


@pytest.fixture
def run(monkeypatch):
    """The command with other jobs, on two CPU devices and then on one."""
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    monkeypatch.setattr(command, "usable_cores", lambda: 2)

    def run(works, *flags):
        monkeypatch.setattr(jobs, "JOBS", [Job(work.__name__, "nodes", work) for work in works])
        return CliRunner().invoke(app, ["benchmark", *flags])

    return run


@pytest.mark.parametrize(
    ("found", "scale", "expected"),
    [
        ([1e-15 * (1 + 1e-6), 1e4, 0.0], 0.0, 1e-6),  # a small value is not hidden by a large one
        ([1e-15, 1e4, 3e-9], 1.0, 3e-9),
        ([1e-15, 1e4, 3e-9], 0.0, np.inf),
        ([1e-15, np.nan, 0.0], 1.0, np.inf),
    ],
)
def test_differences_are_relative_at_each_node(found, scale, expected):
    reference = Quantity(np.array([1e-15, 1e4, 0.0]), scale)
    (difference,) = differences({"p": Quantity(np.array(found))}, {"p": reference})
    assert difference.size == pytest.approx(expected, rel=1e-6)
    assert difference.is_tolerated == (expected < 1e-8)


def test_two_failed_runs_do_not_agree():
    failed = {"p": Quantity(np.array([1.0, np.nan]))}
    assert not differences(failed, failed)[0].is_tolerated


def test_a_wrong_result_an_error_and_a_crash_are_each_reported(run):
    done = run([toy_jobs.crash, toy_jobs.error, toy_jobs.wrong_on_two_devices])
    assert done.exit_code == 1
    assert "default device. Its process was killed" in done.stdout
    assert "RuntimeError: out of memory" in done.stdout
    assert "too large: 3.0e-08 in wrong" in done.stdout and "in right" not in done.stdout
    assert "JAX found no GPU" in done.stdout and "agree." not in done.stdout


@pytest.mark.long
def test_a_small_hybrid_table_agrees(run):
    done = run([toy_jobs.hybrid_table], "--json")
    (job,) = (record := json.loads(done.stdout))["jobs"]
    assert done.exit_code == 0 and record["agrees"]
    assert [(each["devices"], each["count"]) for each in job["runs"]] == [("2 x cpu", 360), ("1 x cpu", 360)]
    assert job["differences"]["pressure"]["tolerance"] == 1e-8


@pytest.mark.long
def test_the_whole_command(monkeypatch):
    monkeypatch.delenv("JAX_DISABLE_MOST_OPTIMIZATIONS")
    done = CliRunner().invoke(app, ["benchmark"])
    assert done.exit_code == 0, done.output
    assert done.stdout.count("compiles in") == 6 and done.stdout.endswith("All results agree.\n")
