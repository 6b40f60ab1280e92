import shutil
import subprocess
import sys
import zipfile

import pytest
from helpers import ROOT, environment


def call(*words, cwd=None, status=0, **variables):
    done = subprocess.run(
        list(map(str, words)),
        cwd=cwd,
        env=environment() | variables,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.mark.parametrize(("route", "plan"), [("debian", "with apt"), ("pip", "compile PETSc")])
def test_the_plan_is_told_and_nothing_installed(route, plan, tmp_path):
    assert plan in call(ROOT / "setup.sh", "--plan", ROUTE=route, VENV=str(tmp_path / "venv"))
    assert not any(tmp_path.iterdir())


def test_a_working_stack_is_preferred(tmp_path):
    variables = {"VENV": str(tmp_path / "venv"), "PYTHON": sys.executable, "ROUTE": ""}
    assert "existing route" in call(ROOT / "setup.sh", "--plan", **variables)


@pytest.mark.parametrize(
    ("words", "route", "message"),
    [([], "conda", "unknown"), (["--help"], "pip", "ROUTE "), ([], "pip", "needs 'cc'")],
)
def test_what_cannot_work_is_said_at_once(words, route, message, tmp_path):
    for tool in ("bash", "dirname", "realpath", "cat", "cksum", "sed"):
        (tmp_path / tool).symlink_to(shutil.which(tool))
    variables = {"ROUTE": route, "VENV": str(tmp_path / "venv"), "PATH": str(tmp_path)}
    assert message in call(ROOT / "setup.sh", *words, status=0 if words else 1, **variables)
    assert not (tmp_path / "venv").exists()


def test_a_wheel_holds_all_that_the_checkout_does(tmp_path):
    call(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
        held = set(archive.namelist())
    sources = [path for path in (ROOT / "pdisl").rglob("*.*") if "__pycache__" not in path.parts]
    assert {str(path.relative_to(ROOT)) for path in sources} <= held

    site = {"PYTHONPATH": str(tmp_path / "site")}
    check = "import pdisl.runfile as r; print(r.load('run.toml').title, r.shipped('instability'))"
    call(sys.executable, "-m", "pdisl", "init", cwd=tmp_path, **site)
    assert f"perturbation {tmp_path}/site" in call(
        sys.executable, "-c", check, cwd=tmp_path, **site
    )
