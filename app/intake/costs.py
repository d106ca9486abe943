"""What reading a file costs in memory, counted before it is spent.

Each step of the reading charges its estimate to the file's `Cost`. That refuses a packed file which expands out of all
proportion, and reserves from the budget that requests share. The figures here are measured peaks with a margin, and
benchmarks/memory.py checks them against the running service.
"""

from dataclasses import dataclass

from app.core.limits import limits, over, require_within
from app.core.memory import reserve

ROW_BYTES = 130
"""For a row of events, from its cells to the database. Readers that need more say so in their options."""
OBLIGOR_BYTES = 200
"""For each distinct obligor, whose history is built apart."""
CELL_BYTES = 26
_TEXT_COPIES = 2
_COLUMNAR_ALLOWANCE = 4  # Parquet holds an honest panel of monthly ratings in a tenth of a byte a row.
_ANY_FILE_BYTES = 768 << 20  # No file is too small to take this much.


@dataclass
class Cost:
    sent: int
    """The size of the file as it came."""
    row_bytes: int = ROW_BYTES
    packed: bool = False
    is_columnar: bool = False
    charged: int = 0

    def charge(self, amount: int, *, briefly: bool = False) -> None:
        """Wait until `amount` more bytes may be spent. Those needed `briefly` can serve the next step."""
        self.require_proportion(amount)
        reserve(amount, briefly=briefly)
        if not briefly:
            self.charged += amount

    def of_table(self, rows: int, columns: int, text_bytes: int) -> int:
        """Return the bytes that a table needs, as cells and then as the reader's rows."""
        return rows * (self.row_bytes + columns * CELL_BYTES) + _TEXT_COPIES * text_bytes

    def require_proportion(self, amount: int) -> None:
        """Refuse a packed file for which `amount` more bytes would be too many for its size."""
        allowed = limits().max_expansion * self.sent
        if self.is_columnar:
            allowed *= _COLUMNAR_ALLOWANCE
        if self.packed and self.charged + amount > max(_ANY_FILE_BYTES, allowed):
            detail = f"the file of {self.sent:,} bytes would expand in memory to more than {{}} times its size"
            raise over("max_expansion", f"{detail}; send it in parts, or as plain CSV")


def require_short_cells(longest: int) -> None:
    require_within("max_line_bytes", longest, "a cell is longer than {} bytes")
