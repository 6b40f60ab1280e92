"""What goes wrong on a cluster, done to runs on real ranks."""

import contextlib
import json
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from helpers import ROOT, RUNS, command, environment, pdisl, python, without_privileges
from loopback_slurm import wait_for

from pdisl import InputError, load, open_results, simulate
from pdisl.cli import main
from pdisl.driver import resources
from pdisl.support.hdf5 import open_file

RUN = RUNS / "instability.toml"
SMALL = {"system.pairs": 10, "system.length": 5e3, "continuum.cells": 32, "load.stress": 0.3}
ENDLESS = 20_000
OTHER_NODE = ROOT / "tests" / "on_ranks" / "other_node.py"


def settings(end):
    """One snapshot a unit of time, so that runs of any length share their snapshots."""
    return SMALL | {"time.end": end, "time.snapshots": end}


def run_words(out, end, *more, model="ddd"):
    words = [f"--set={key}={value}" for key, value in settings(end).items()]
    return ["run", str(RUN), "--out", str(out), "--no-plot", "--model", model, *words, *more]


def record(out, model="ddd"):
    return open_results(out).summary["models"][model]


def whole_snapshots(out):
    return open_results(out).ddd.t.size if (out / "ddd.checkpoint.h5").exists() else 0


@contextlib.contextmanager
def endless_run(out, *more, ranks=2, program=None):
    """Yields the launcher's process, once the run has a checkpoint and some snapshots."""
    words = run_words(out, ENDLESS, "--set=time.checkpoint_interval=0.05", *more)
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "stdin": subprocess.DEVNULL}
    words = [sys.executable, program, *words] if program else command(*words, ranks=ranks)
    process = psutil.Popen(words, env=environment(), text=True, **options)
    try:
        wait_for(lambda: process.poll() is not None or whole_snapshots(out) > 1, "snapshots")
        assert process.poll() is None, process.communicate()[0]
        yield process
    finally:
        with contextlib.suppress(psutil.NoSuchProcess):
            for member in [*process.children(recursive=True), process]:
                member.kill()
        process.stdout.close()
        process.wait()


def assert_resumes_rightly(out):
    """On one rank, to a little beyond where it stands."""
    end = int(open_results(out).ddd.t[-1]) + 2
    run = load(RUN, settings(end))
    resumed, unbroken = simulate(run, "ddd", out=out, resume=True), simulate(run, "ddd")
    assert resumed.summary["status"] == "finished"
    np.testing.assert_array_equal(resumed.ddd.t, unbroken.ddd.t)
    np.testing.assert_allclose(resumed.ddd.field("x_plus"), unbroken.ddd.field("x_plus"), atol=1e-6)


@pytest.mark.parametrize(("counts", "kills"), [("fixed", 12), ("changing", 8)])
def test_kills_lose_nothing(tmp_path, counts, kills):
    words = [f"--kills={kills}", f"--counts={counts}", "--folder", tmp_path]
    tally = json.loads(python(ROOT / "benchmarks" / "kill_trials.py", *words, timeout=380).stdout)
    assert tally["kills"] == kills and tally["in_ddd"] > 0
    assert tally["in_ddd"] < kills or counts == "changing"
    assert tally["in_mid_write"] > 0 and tally["in_mid_checkpoint"] > 0


def test_a_live_run_is_read_and_guarded_then_stopped_by_sigterm_to_one_rank(tmp_path, capsys):
    out = tmp_path / "out"
    with endless_run(out) as process:
        assert main(["info", str(out), "--json"]) == 0
        assert '"running"' in capsys.readouterr().out
        assert main(["plot", str(out)]) == 0
        assert (out / "overview.png").exists()
        assert main(run_words(out, ENDLESS)) == 2
        assert "in use by another run" in capsys.readouterr().err
        second = pdisl(*run_words(out, ENDLESS, "--overwrite"), ranks=2, status=2)
        assert second.stderr.count("in use by another run") == 1
        before = whole_snapshots(out)
        wait_for(lambda: whole_snapshots(out) > before, "the first run to go on")
        ranks = [child for child in process.children(recursive=True) if "pdisl" in child.cmdline()]
        ranks[-1].terminate()
        said = process.communicate(timeout=60)[0]
        assert process.returncode == 75 and "--resume" in said
    assert record(out)["reason"] == "received SIGTERM"
    assert np.all(np.diff(open_results(out).ddd.t) == 1)


@pytest.mark.parametrize(
    ("ranks", "number"), [(None, signal.SIGINT), (2, signal.SIGINT), (2, signal.SIGTERM)]
)
def test_ctrl_c_and_sigterm_leave_a_run_that_resumes(ranks, number, tmp_path):
    with endless_run(tmp_path, ranks=ranks) as process:
        process.send_signal(number)
        said = process.communicate(timeout=60)[0]
    # A launcher chooses its own exit status, and gives its ranks little time.
    assert ranks or (process.returncode == 75 and "--resume" in said)
    assert "Traceback" not in said
    assert record(tmp_path)["status"] == "stopped"
    assert_resumes_rightly(tmp_path)


@pytest.mark.parametrize(("fault", "cause"), [("raise", "user's closure"), ("nan", "not finite")])
def test_a_fault_on_one_rank_ends_all(fault, cause, tmp_path):
    script = ROOT / "tests" / "on_ranks" / "faulty_closure.py"
    done = python(script, fault, tmp_path, ranks=2, status=1)
    assert cause in done.stderr
    assert record(tmp_path, "continuum")["status"] == "failed"
    assert cause in record(tmp_path, "continuum")["reason"]
    kept = open_results(tmp_path).continuum
    assert kept.t.size == 3 and np.isfinite(kept.field("rho_plus")).all()


def test_a_diverging_solver_fails_with_the_last_good_state(tmp_path):
    unstable = ("-ksp_type", "richardson", "-pc_type", "none", "-ksp_richardson_scale", "1e3")
    words = run_words(tmp_path, 1, *unstable, model="continuum")
    done = pdisl(*words, ranks=2, status=1)
    assert done.stderr.count("diverged") == 1 and "last good state" in done.stderr
    assert record(tmp_path, "continuum")["status"] == "failed"
    assert np.isfinite(open_results(tmp_path).continuum.field("rho_plus")).all()


def test_too_few_steps_fail_and_damaged_checkpoints_are_passed_over(tmp_path):
    out = tmp_path / "out"
    words = run_words(out, 100, "--set=time.checkpoint_interval=0.01", "-ts_max_steps", "150")
    done = pdisl(*words, ranks=2, status=1)
    assert "-ts_max_steps 150" in done.stderr and "last good state" in done.stderr
    assert open_results(out).summary["status"] == record(out)["status"] == "failed"

    def truncate(path):
        os.truncate(path, 1000)

    def flip_a_bit(path):
        with open_file(path) as file:
            offset = file["x_minus"].id.get_offset()
        content = bytearray(path.read_bytes())
        content[offset + 3] ^= 1
        path.write_bytes(content)

    for number, (damage, pattern) in enumerate(
        [(flip_a_bit, "ddd.checkpoint.h5"), (truncate, "ddd.checkpoint*.h5")]
    ):
        copy = shutil.copytree(out, tmp_path / str(number))
        for path in copy.glob(pattern):
            damage(path)
        with pytest.warns(UserWarning, match="is damaged"):
            assert_resumes_rightly(copy)

    truncate(out / "ddd.checkpoint.h5")
    end = int(open_results(out).ddd.t[-1]) + 1
    done = pdisl(*run_words(out, end, "--resume"), ranks=2)
    assert done.stderr.count("ddd.checkpoint.h5 is damaged") == 1
    assert "going on from t = 0\n" not in done.stderr
    assert_resumes_rightly(out)


@pytest.fixture
def small_disk(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", tmp_path]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("a small disk has to be mounted, which this user may not do")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def test_a_full_disk(small_disk, capsys):
    out = small_disk / "out"
    assert main(run_words(out, 10 * ENDLESS)) == 2
    assert "the disk has 8.4 MB free" in capsys.readouterr().err and not out.exists()

    with endless_run(out) as process, (small_disk / "filler").open("wb", buffering=0) as filler:

        def fill_up():
            # Again and again, as each checkpoint frees the space of an older one.
            with contextlib.suppress(OSError):
                while True:
                    filler.write(bytes(4096))
            return process.poll() is not None

        wait_for(fill_up, "the run to fail")
        said = process.communicate()[0]
    assert process.returncode == 1 and "Traceback" not in said
    assert "No space left on device" in said and "last good state" in said
    assert record(out)["status"] in ("failed", "stopped")
    (small_disk / "filler").unlink()
    assert_resumes_rightly(out)


def test_a_read_only_folder_is_refused(tmp_path):
    tmp_path.chmod(0o555)
    done = pdisl(*run_words(tmp_path, 1), ranks=2, under=without_privileges(), status=None)
    tmp_path.chmod(0o755)
    assert done.returncode == 2 and done.stderr.count("is read-only") == 1, done.stderr
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ("continuum.cells=1e12", "continuum.cells"),
        ("time.snapshots=1e9", "time.snapshots"),
        ("continuum.cells=2e6 time.snapshots=1e6", "the disk has"),
        ("continuum.cells=5e7", "of memory"),
        ("system.pairs=5e7 system.length=5e10", "of memory"),
    ],
)
def test_what_cannot_fit_is_refused_before_allocating(sizes, message, tmp_path):
    words = run_words(tmp_path / "out", 1, *(f"--set={s}" for s in sizes.split()), model="both")
    # The answer is then the same on a machine of any size, and an allocation would fail.
    limited = ["prlimit", "--as=4000000000", *command(*words)]
    done = subprocess.run(limited, env=environment(), capture_output=True, text=True, timeout=120)
    assert done.returncode == 2 and re.search(message, done.stderr), done.stderr
    assert not (tmp_path / "out").exists()


def test_ulimit_holds_for_each_process_and_not_for_the_node(monkeypatch):
    monkeypatch.setattr(resources, "available_on_node", lambda: 1e12)
    run = load(RUN, {"continuum.cells": 4_000_000})  # 4.4 GB
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(
        resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 3 * 10**9, before[1])
    )
    try:
        resources.check_memory(run, ["continuum"], ranks=2, ranks_here=2)
        with pytest.raises(InputError, match=r"4\.4 GB of memory in each rank.*ulimit"):
            resources.check_memory(run, ["continuum"], ranks=1, ranks_here=1)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)
    monkeypatch.setattr(resources, "available_on_node", lambda: 3e9)
    resources.check_memory(run, ["continuum"], ranks=2, ranks_here=1)
    with pytest.raises(InputError, match=r"4\.4 GB of memory on this node"):
        resources.check_memory(run, ["continuum"], ranks=2, ranks_here=2)


def test_a_run_on_another_node_is_guarded_and_stops_once_it_has_lost_its_folder(tmp_path, capsys):
    out = tmp_path / "out"
    with endless_run(out, ranks=None, program=OTHER_NODE) as process:
        assert open_results(out).summary["status"] == "running"
        assert main(run_words(out, ENDLESS, "--resume")) == 2
        assert "in use by another run" in capsys.readouterr().err

        # As in a job that was suspended a minute ago.
        process.suspend()
        wait_for(lambda: process.status() == psutil.STATUS_STOPPED, "the suspension")
        (owner,) = out.glob(".lock-of-*")
        os.utime(owner, 2 * (time.time() - 60,))
        assert open_results(out).summary["status"] == "stopped"
        assert main(run_words(out, 2, "--overwrite")) == 0
        theirs = {path: path.read_bytes() for path in out.glob("[!.]*")}
        process.resume()
        said = process.communicate(timeout=60)[0]
    assert process.returncode == 1 and "Traceback" not in said
    assert {path: path.read_bytes() for path in out.glob("[!.]*")} == theirs


@pytest.mark.parametrize("driver", ["ompio", "romio"])
def test_mpi_io_takes_a_long_path_with_a_colon(driver, tmp_path):
    out = tmp_path / "12:30" / (250 * "x")
    choice = {"OMPI_MCA_io": "ompio" if driver == "ompio" else "^ompio"}
    pdisl(*run_words(out, 2), ranks=2, env=choice)
    assert_resumes_rightly(out)


def test_a_name_too_long_for_the_file_system_is_refused(tmp_path, capsys):
    assert main(run_words(tmp_path / (300 * "x"), 1)) == 2
    assert "Choose a shorter name" in capsys.readouterr().err


@pytest.mark.parametrize("error", ["EOPNOTSUPP", "EINVAL"])
def test_space_is_claimed_without_fallocate(error, tmp_path):
    if not shutil.which("strace") and os.environ.get("CI") != "true":
        pytest.skip("strace is not installed")
    path = tmp_path / "file"
    path.write_bytes(b"head")
    script = tmp_path / "claim.py"
    script.write_text(
        "import pathlib, sys\nfrom pdisl.support import files\n"
        "files.reserve(pathlib.Path(sys.argv[1]), 3000000)"
    )
    strace = ["strace", "-e", "trace=fallocate", "-e", f"inject=fallocate:error={error}"]
    assert "INJECTED" in python(script, path, under=strace).stderr
    assert path.read_bytes() == b"head".ljust(3_000_000, b"\0")
    assert path.stat().st_blocks * 512 >= 3_000_000


def test_memory_stays_flat():
    done = python(ROOT / "benchmarks" / "memory.py", "--steps=2000", ranks=2, timeout=300)
    sizes = re.findall(r"([\d.]+) MB, then ([\d.]+) MB", done.stdout)
    assert len(sizes) == 2
    # One PETSc vector lost in each step would add 3 MB.
    assert all(float(late) - float(early) < 1.5 for early, late in sizes), done.stdout


@pytest.mark.parametrize("trouble", ["read-only", "full"])
def test_trouble_in_the_home_costs_only_a_compile(trouble, request, tmp_path_factory):
    work = tmp_path_factory.mktemp("work")
    if trouble == "full":
        home = request.getfixturevalue("small_disk")
        with contextlib.suppress(OSError):
            (home / "filler").write_bytes(bytes(9 * 2**20))
    else:
        home = tmp_path_factory.mktemp("home")
        home.chmod(0o555)
    # A read-only installation, whose one kernel is quick to compile.
    (work / "program.py").write_text(
        "from pdisl.cli import main\nfrom pdisl.support.compiled import kernel\n"
        "@kernel\ndef double(x): return 2 * x\n"
        "assert double(2.0) == 4.0\nraise SystemExit(main())\n"
    )
    simulate(load(RUN, settings(1)), "ddd", out=work / "out")
    work.chmod(0o555)
    unset = dict.fromkeys(
        ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MPLCONFIGDIR"), ""
    )
    options = {"env": unset | {"HOME": str(home)}, "under": without_privileges()}
    done = python(work / "program.py", "plot", work / "out", **options)
    assert "matplotlib" not in done.stderr.lower() and "font_manager" not in done.stderr
    assert (work / "out" / "overview.png").exists()


def test_a_program_ends_cleanly_though_petsc_objects_outlive_their_run():
    done = python(ROOT / "tests" / "on_ranks" / "lingering_callbacks.py", timeout=300)
    assert {"Mat", "PC", "TS"} <= set(done.stdout.split())
