"""What a step of the work returns."""

from typing import Generic, NamedTuple, TypeVar

T = TypeVar("T")


class Finding(NamedTuple, Generic[T]):
    """What was found, and the lines that tell the user what was guessed or left out on the way."""

    value: T
    notes: tuple[str, ...] = ()


class Notebook:
    """Belongs to one step that runs others, and gathers what they have to say."""

    def __init__(self) -> None:
        self.notes: tuple[str, ...] = ()

    def take(self, finding: Finding[T]) -> T:
        """Keep a finding's notes, and return its value."""
        self.notes += finding.notes
        return finding.value

    def finding(self, value: T, *notes: str) -> Finding[T]:
        """Return `value` with all that was said."""
        return Finding(value, self.notes + notes)
