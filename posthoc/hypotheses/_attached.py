"""A way to attach an object to a DataFrame that we return, without pandas copying it."""

from typing import Generic, TypeVar

Content = TypeVar("Content")


class UncopiedAttrsEntry(dict[str, str], Generic[Content]):
    """An entry of a DataFrame's `attrs` that holds an immutable object, and is never copied.

    pandas deep-copies `attrs` at every step, compares them, and writes them as JSON. For comparing
    and writing, the entry is a small dict of strings. The object is in `content`.
    """

    content: Content | None = None

    @classmethod
    def from_content(cls, content: Content, **summary: str) -> "UncopiedAttrsEntry[Content]":
        """Return an entry that holds `content`, and is compared and written as `summary`."""
        attached: UncopiedAttrsEntry[Content] = cls(summary)
        attached.content = content
        return attached

    def __deepcopy__(self, memo: object) -> "UncopiedAttrsEntry[Content]":
        return self
