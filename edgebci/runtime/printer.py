"""Writes lines from a thread, so that a stalled terminal or pipe cannot stall the loop."""

import contextlib
import logging
import os
import queue
import select
import threading
from collections.abc import Iterator

_BACKLOG = 10_000
_CLOSE_S = 0.5


class Printer:
    """Lines for one file descriptor. When the reader stops reading, new lines are dropped."""

    def __init__(self, descriptor: int) -> None:
        self.dropped = 0
        self._descriptor = descriptor
        self._lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._write, daemon=True)

    def __enter__(self) -> "Printer":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._lines.put(None)
        self._thread.join(_CLOSE_S)

    def print(self, line: str) -> None:
        if self._lines.qsize() < _BACKLOG:
            self._lines.put(line)
        else:
            self.dropped += 1

    def _write(self) -> None:
        # Not through sys.stdout: a thread blocked inside it would hang the interpreter's exit.
        while (line := self._lines.get()) is not None:
            content = f"{line}\n".encode(errors="replace")
            while content:
                try:
                    content = content[os.write(self._descriptor, content) :]
                except BlockingIOError:
                    select.select([], [self._descriptor], [])
                except OSError:  # a closed pipe or a full disk costs the line, not the device
                    self.dropped += 1
                    break


class _Handler(logging.Handler):
    def __init__(self, printer: Printer) -> None:
        super().__init__()
        self._printer = printer

    def emit(self, record: logging.LogRecord) -> None:
        self._printer.print(self.format(record))


@contextlib.contextmanager
def logging_in_background() -> Iterator[None]:
    """Send the package's log to standard error through a Printer."""
    logger = logging.getLogger("edgebci")
    before = logger.handlers
    with Printer(2) as printer:
        logger.handlers = [_Handler(printer)]
        logger.handlers[0].formatter = before[0].formatter if before else None
        try:
            yield
        finally:
            logger.handlers = before
