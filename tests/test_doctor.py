import json
import sys
from pathlib import Path

import pytest
from helpers import RUNS, pdisl

from pdisl.parallel.diagnosis import failure


def by_check(done):
    return {finding["check"]: finding for finding in json.loads(done.stdout)["findings"]}


def test_it_reports_the_stack_and_runs_on_one_and_two_ranks(tmp_path):
    from pdisl.parallel.petsc import MPI, PETSc

    found = by_check(pdisl("doctor", "--json", cwd=tmp_path, timeout=300))
    assert MPI.get_vendor()[0] in found["MPI"]["found"]
    assert "{}.{}.{}, float64".format(*PETSc.Sys.getVersion()) in found["PETSc"]["found"]
    assert found["HDF5"]["found"].endswith(
        "parallel" if found["HDF5"]["status"] == "ok" else "serial"
    )
    assert "-bit vectors" in found["Numba"]["found"]
    assert found["run on 1 rank"]["status"] == found["run on 2 ranks"]["status"] == "ok"
    assert not any(tmp_path.iterdir())


def test_a_launcher_of_another_mpi_is_named_and_refused(tmp_path):
    # What the other MPI's launcher puts in the environment, which this one does not understand.
    mpich = Path(sys.executable).with_name("mpiexec").exists()
    names = ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE") if mpich else ("PMI_RANK", "PMI_SIZE")
    foreign = dict(zip(names, "02", strict=True))
    said = pdisl("doctor", env=foreign, status=1).stdout
    assert "each thinks it is alone" in said and "--mpi=pmix" in said
    done = pdisl("run", RUNS / "instability.toml", cwd=tmp_path, env=foreign, status=2)
    assert "another MPI" in done.stderr and not any(tmp_path.iterdir())


def test_it_outlives_a_library_that_crashes(tmp_path):
    (tmp_path / "petsc4py.py").write_text(
        "import os\nos.write(2, b'libpetsc.so: undefined symbol: MPI_Init')\nos._exit(127)\n"
    )
    variables = {"PYTHONPATH": str(tmp_path), "OMP_NUM_THREADS": "8"}
    found = by_check(pdisl("doctor", "--json", env=variables, status=1))
    assert found["MPI"]["status"] == "ok"
    assert "undefined symbol" in found["start"]["found"]
    assert "same modules" in found["start"]["remedy"]


@pytest.mark.parametrize(
    ("error", "remedy"),
    [
        ("ModuleNotFoundError: No module named 'petsc4py'", "python3-petsc4py-real"),
        ("ValueError: numpy.dtype size changed, may indicate binary incompatibility", "numpy<2"),
        ("mpirun has detected an attempt to run as root.", "OMPI_ALLOW_RUN_AS_ROOT"),
        ('The application appears to have been direct launched using "srun",', "--mpi=pmix"),
        ("There are not enough slots available in the system", "--oversubscribe"),
    ],
)
def test_known_errors_have_remedies(error, remedy):
    finding = failure("start", f"-----\n{error}\nand much else\n")
    assert finding.found == error and remedy in finding.remedy
