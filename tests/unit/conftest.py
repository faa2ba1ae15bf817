import numpy as np
import pytest
from mpi4py import MPI

from magmpi import _native
from magmpi.cli.main import main


@pytest.fixture
def comm():
    return MPI.COMM_WORLD


@pytest.fixture
def rng():
    return np.random.default_rng(2024)


@pytest.fixture
def folder(comm, tmp_path_factory):
    """One temporary folder for all ranks."""
    return comm.bcast(tmp_path_factory.mktemp("run") if comm.rank == 0 else None)


@pytest.fixture(params=_native.vector_paths())
def vector_path(request):
    _native.use_vector_path(request.param)
    yield request.param
    _native.use_vector_path(_native.vector_paths()[0])


@pytest.fixture
def command(comm, capsys):
    """Runs a command on all ranks, and returns what it printed, or its complaint."""

    def call(*words, status=0):
        capsys.readouterr()
        found = main([str(word) for word in words])
        output, remarks = comm.bcast(tuple(capsys.readouterr()))
        assert found == status, remarks
        return remarks if status else output

    return call
