"""A column's cells in less memory than they take in the file."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, compress

import lz4.block
import numpy as np

_SEPARATOR = "\0"  # no text file has it


class TextColumn:
    """Cells, packed in blocks. A string for each would take ten times the size of the file."""

    def __init__(self) -> None:
        self._blocks: list[bytes] = []
        self._count = 0

    def extend(self, cells: Sequence[str]) -> None:
        """Add a block of cells."""
        if cells:
            self._blocks.append(lz4.block.compress(_SEPARATOR.join(cells).encode()))
            self._count += len(cells)

    def blocks(self) -> Iterator[tuple[slice, list[str]]]:
        """Yield each block's rows and cells."""
        start = 0
        for block in self._blocks:
            cells = lz4.block.decompress(block).decode().split(_SEPARATOR)
            yield slice(start, start + len(cells)), cells
            start += len(cells)

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(cells for _, cells in self.blocks())

    def __len__(self) -> int:
        return self._count

    @property
    def first(self) -> str:
        """The first cell."""
        return next(iter(self))

    @cached_property
    def hashes(self) -> np.ndarray:
        """Each cell's 64-bit hash, by which whole columns are compared at once."""
        return np.fromiter(map(hash, self), np.int64, len(self))

    def take(self, mask: np.ndarray) -> "TextColumn":
        """Return the cells that a mask picks."""
        taken = TextColumn()
        for rows, cells in self.blocks():
            taken.extend(list(compress(cells, mask[rows].tolist())))
        return taken
