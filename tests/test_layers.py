"""Data flows one way: each part of the package imports only what its job allows."""

import ast

import pytest
from helpers import ROOT

UPPER = {"simulation", "job", "api", "analysis", "figures", "cli"}
MPI = {"mpi4py", "petsc4py"}
FORBIDDEN = {
    "physics": UPPER | MPI | {"h5py", "hdf5", "runfile", "parallel", "results", "continuum", "ddd"},
    "runfile": UPPER | MPI | {"parallel", "results", "continuum", "ddd"},
    "parallel": UPPER | {"physics", "runfile", "results", "continuum", "ddd"},
    "results": UPPER | MPI | {"continuum", "ddd"},
    "continuum": UPPER | {"ddd", "results", "hdf5"},
    "ddd": UPPER | {"continuum", "results", "hdf5"},
    "analysis": {"figures", "cli", "matplotlib"},
    "figures": MPI | {"continuum", "ddd", "simulation", "job", "api", "cli"},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("part", FORBIDDEN)
def test_imports_go_one_way(part):
    files = list((ROOT / "pdisl" / part).rglob("*.py"))
    assert files
    assert not [
        (path.name, name)
        for path in files
        for name in imports(path)
        if name.removeprefix("pdisl.").split(".")[0] in FORBIDDEN[part]
    ]
