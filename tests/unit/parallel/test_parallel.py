import numpy as np
import pytest
from support import clustered, gathered, mine

from magmpi.parallel.fft import SlabFFT
from magmpi.parallel.slabs import Placement

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("side", [2, 5, 8])
def test_the_slab_transform_is_numpys(side, comm, rng):
    field, fft = rng.normal(size=(side,) * 3), SlabFFT(comm, side)
    planes = slice(fft.planes.start, fft.planes.stop)
    modes = fft.forward(field[planes])
    np.testing.assert_allclose(modes, np.fft.rfftn(field)[:, planes] / side**3, atol=1e-14)
    np.testing.assert_allclose(fft.backward(modes), field[planes], atol=1e-13)


def test_slabs_are_balanced_ordered_and_reversible(comm, rng):
    points = clustered(rng, 3000)
    placement = Placement(comm, mine(comm, points))
    placed = placement.forward(mine(comm, points))
    assert abs(len(placed) - 3000 / comm.size) < 10
    edges = np.ravel(comm.allgather((placed[:, 0].min(), placed[:, 0].max())))
    assert np.all(np.diff(edges) > 0)
    np.testing.assert_array_equal(gathered(comm, placement.backward(placed)), points)
