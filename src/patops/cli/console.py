"""Messages, and a progress bar that they do not tear."""

import sys
from typing import Any, Self

from tqdm import tqdm

_BAR = "{percentage:3.0f}%|{bar}| {elapsed}, {remaining} to go"


class Console:
    """Lines go to standard output, and the bar to standard error."""

    def __init__(self) -> None:
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._close()

    def say(self, *lines: str) -> None:
        """Print lines."""
        for line in lines:
            tqdm.write(printable(line))
        sys.stdout.flush()

    def progress(self, done: float, total: int) -> None:
        """Move the bar. In a log it is redrawn seldom."""
        if self._bar is None:
            self._bar = tqdm(
                total=total, initial=done, bar_format=_BAR, mininterval=0.1 if sys.stderr.isatty() else 30, miniters=0
            )
        self._bar.update(done - self._bar.n)
        if done >= total:
            self._bar.n = total
            self._close()

    def _close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None


def printable(text: str) -> str:
    """Keep names from files as text: no control codes, and nothing that the terminal cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    plain = "".join(letter if letter.isprintable() else " " for letter in text)
    return plain.encode(encoding, "backslashreplace").decode(encoding)
