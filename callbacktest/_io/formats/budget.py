"""The memory that a survey's files will take together, judged before each is read."""

from __future__ import annotations

from dataclasses import dataclass, field

from callbacktest._utils.memory import Memory
from callbacktest._utils.messages import option

# The peak of reading a file and joining it to the others.
_BYTES_A_ROW = 30
_BYTES_A_CELL = 45


@dataclass(frozen=True)
class Work:
    """The bytes that an analysis adds to those of reading, for each row of the sample and each of its cells in use."""

    a_row: int = 0
    a_cell: int = 0
    remedy: str = "Take a random sample"


@dataclass
class Budget:
    work: Work = Work()
    memory: Memory = field(default_factory=Memory)
    #: The rows and the bytes of each file so far, by the option that names it.
    claims: dict[str, tuple[int, int]] = field(default_factory=dict)

    def claim(self, file: str, n_rows: int, n_columns: int, held: int = 0) -> None:
        """`n_rows` may be an estimate. `held` is what must be held beside the columns in use, while they are read."""
        a_row = _BYTES_A_ROW + self.work.a_row * (file == "path")
        a_cell = _BYTES_A_CELL + self.work.a_cell * (file != "calls")
        self.claims[file] = n_rows, n_rows * (a_row + a_cell * n_columns)
        rows, needed = map(sum, zip(*self.claims.values(), strict=True))
        others = " and ".join(option(name) for name in self.claims if name != "path")
        subject = f"The file and {others} have" if others else "The file has"
        size = f"about {float(f'{rows:.2g}'):,.0f} rows, which need" if n_rows else "so much data that reading needs"
        self.memory.require(needed + held, f"{subject} {size}", self.work.remedy)
