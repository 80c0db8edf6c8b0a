"""What the user is told along the way: what was guessed, what was left out, and what is doubtful."""

import contextlib
import logging
from collections.abc import Iterator
from contextvars import ContextVar

WARNING = "warning: "
_collected: ContextVar[list[str] | None] = ContextVar("messages", default=None)


def tell(*lines: str) -> None:
    """Add lines to the list that `collecting` gave. Outside one they go to the standard log."""
    messages = _collected.get()
    for line in lines:
        if messages is None:
            logging.getLogger("patops").info(line)
        elif line not in messages:
            messages.append(line)


def warn(line: str) -> None:
    """Tell of something that may make the image wrong."""
    tell(WARNING + line)


@contextlib.contextmanager
def collecting() -> Iterator[list[str]]:
    """Yield a list that receives all that this thread tells within the block."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)
