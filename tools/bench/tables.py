from collections.abc import Iterable


def heading(*names: str) -> None:
    print()
    row(names)
    row(["---"] * len(names))


def row(cells: Iterable[object]) -> None:
    texts = (
        (f"{cell:.0f}" if abs(cell) >= 100 else f"{cell:.3g}")
        if isinstance(cell, float)
        else str(cell)
        for cell in cells
    )
    print(f"| {' | '.join(texts)} |", flush=True)
