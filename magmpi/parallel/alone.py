"""What stands in for mpi4py's MPI where there is no MPI library: one process."""

from typing import TypeVar

T = TypeVar("T")


class Intracomm:
    """Only what magmpi calls on a communicator of one rank."""

    size, rank = 1, 0

    def allgather(self, value: T) -> list[T]:
        return [value]

    def gather(self, value: T) -> list[T]:
        return [value]

    def bcast(self, value: T) -> T:
        return value

    def Barrier(self) -> None:
        """There is nobody to wait for."""


COMM_WORLD = COMM_SELF = Intracomm()
COMM_NULL = SUM = MAX = MIN = None
