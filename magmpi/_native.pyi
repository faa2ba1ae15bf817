"""The C++ extension. Lengths are in boxes, and a link is (site << 3 | wrap bits)."""

from collections.abc import Callable
from enum import Enum
from typing import Any, TypeVar, cast

from magmpi.arrays import Array, Floats, Integers

_T = TypeVar("_T")
_Faces = tuple[Integers, Integers, Floats]  # cells, links, couplings

def vector_paths() -> list[str]:
    """Those that this processor has, fastest first."""

def vector_path() -> str: ...
def use_vector_path(name: str) -> None: ...
def morton_keys(points: Floats) -> Integers: ...
def soft_minimum(
    samples: Floats,
    side: int,
    dimensions: int,
    temperature: float,
    anchors: Floats,
    offsets: Floats,
) -> tuple[Floats, Floats]:
    """Weights and new offsets for points at `anchors - offsets`, from rows of (g, u)."""

def pair_forces(
    rows: Floats, owned: int, bins: int, core: float, with_potential: bool
) -> tuple[Floats, float]:
    """For the first `owned` rows of (x, y, z, mass), in the units of native/pairs.inl."""

def friends(rows: Floats, bins: int, length: float) -> Integers:
    """For each row of (x, y, z, mass), one row that stands for its friends-of-friends group."""

def deposit(points: Floats, amounts: Floats, mesh: Floats) -> None:
    """Add to the mesh. native/mesh.hpp has the coordinates."""

def interpolate(points: Floats, mesh: Floats) -> Floats:
    """Rows of the gradient and the value."""

def splat(discs: Floats, image: Floats) -> None:
    """Add rows of (x, y, radius, amount) to a square image."""

class Search(Enum):
    known = cast(int, ...)
    nearby = cast(int, ...)
    fresh = cast(int, ...)
    exact = cast(int, ...)

class Diagram:
    """native/diagram.hpp describes the methods."""

    cells_built: int
    volumes: Floats  # a view
    offsets: Floats  # a view
    spreads: Floats
    covered: Integers
    def __init__(self, positions: Floats, room: int, has_peers: bool) -> None: ...
    def sites(self, indices: Integers) -> Floats:
        """Rows of (x, y, z, weight)."""

    def add_ghosts(self, rows: Floats) -> None: ...
    def set_weights(self, weights: Floats) -> None: ...
    def prepare_tree(self) -> None: ...
    def forget_offsets(self) -> None: ...
    def hint_nearest(self, anchors: Floats, global_count: int) -> None: ...
    def add_hints(self, cells: Integers, links: Integers) -> None: ...
    def build(self, search: Search, floor: float) -> bool: ...
    def compare(self) -> int: ...
    def stale_cells(self) -> Integers: ...
    def prove(self, cells: Integers) -> None:
        """Mark cells to be built, and to be trusted afterwards."""

    def bounds(self, cells: Integers) -> Floats:
        """Rows of the low and high corner, from the site."""

    def probe(self, probes: Floats) -> tuple[Integers, Integers]:
        """For rows of (site, bounds): pairs of a row and a link that shapes it."""

    def faces(self, cells: Integers) -> _Faces: ...
    def outlines(self, cells: Integers) -> tuple[Integers, Floats]:
        """Where each cell's vertices end, and their coordinates from its site, in one row."""

    def take_news(self) -> tuple[Array, _Faces]:
        """A mark on each cell built since the last call, and those cells' faces with ghosts."""

    def set_faces(self, replaced: Array, cells: Array, links: Array, couplings: Array) -> None: ...
    def with_laplacian(
        self, ghosts: Integers, negligible: float, index_bytes: int, use: Callable[[Any], _T]
    ) -> _T:
        """Call `use` with the matrix's two blocks, which live no longer than that call."""

    def inflate(self, cells: Integers, volumes: Floats) -> Floats: ...
    def relax(
        self, misses: Floats, limits: Floats, steps: Floats, ghost_steps: Floats, budget: int
    ) -> int: ...
    def divergence(self, rows: Floats) -> Floats: ...
