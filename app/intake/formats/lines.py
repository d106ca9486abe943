"""Hold text to the limit on a line's length, as it passes and before it is parsed."""

import re

from app.core.limits import limits, over

JSON = re.compile(rb'\s*(\{|\[\s*([\[\]{"0-9-]|$))')
"""How JSON begins. A title such as [Confidential] does not match."""


class LineGauge:
    """Measures lines across the chunks of a stream.

    JSON may be all on one line, so there a quote or a comma ends the stretch too.
    """

    def __init__(self, is_json: bool = False) -> None:
        self._ends = (b"\n", b"\r", b'"', b",") if is_json else (b"\n", b"\r")
        self._what = "a cell" if is_json else "a line"
        self._open = 0  # The length so far of the line that the last chunk left unfinished.

    def measure(self, chunk: bytes) -> None:
        limit = limits().max_line_bytes
        start = -self._open
        # Each turn jumps to the last line end within reach, so short lines are not visited one by one.
        while True:
            reach = start + limit + 1
            end = max(chunk.rfind(mark, max(start, 0), reach) for mark in self._ends)
            if end < 0:
                break
            start = end + 1
        self._open = len(chunk) - start
        if self._open > limit:
            raise over("max_line_bytes", f"{self._what} is longer than {{}} bytes")
