"""A way to attach an object to a DataFrame that we return, without pandas copying it."""

from typing import Generic, TypeVar

Content = TypeVar("Content")


class Attached(dict[str, str], Generic[Content]):
    """An entry of a DataFrame's `attrs` that holds an immutable object.

    pandas copies `attrs` at every step, compares them, and writes them as JSON. This is a small
    dict for the last two, and is shared instead of copied.
    """

    content: Content | None = None

    @classmethod
    def of(cls, content: Content, **summary: str) -> "Attached[Content]":
        """Return an entry that holds `content`, and is compared and written as `summary`."""
        attached: Attached[Content] = cls(summary)
        attached.content = content
        return attached

    def __deepcopy__(self, memo: object) -> "Attached[Content]":
        return self
