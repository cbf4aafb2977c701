"""The draws of several contrasts, as those of one list of hypotheses."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from posthoc._types import Array
from posthoc.calibration._nulls import NullDraws, ignore_progress
from posthoc.calibration._tasks import Collect, Found


class JointDraws(NullDraws):
    """Contrasts differ in their degrees of freedom, and so in their bins.

    Each one's bin goes whole into a bin of the first, which is widened to hold it.
    """

    def __init__(self, parts: Sequence[NullDraws], spans: Iterable[slice]) -> None:
        self._parts, self._spans = parts, list(spans)
        self.size, self.room = parts[0].size, min(part.room for part in parts)
        self.ties = min(part.ties for part in parts)
        # For each part, the common bin of each of its own.
        self.bins, self._places = parts[0].bins.widened_to_hold([part.bins for part in parts])

    def _shares(self, columns: Array) -> Iterable[tuple[NullDraws, Array, Array]]:
        """Each part that has some of these columns, with its own numbers for them and its bins."""
        for part, span, places in zip(self._parts, self._spans, self._places, strict=True):
            own = columns[slice(*np.searchsorted(columns, [span.start, span.stop]))]
            if len(own):
                yield part, own - span.start, places

    def histogram(self, columns: Array, advance: Callable[[int], None] = ignore_progress) -> Array:
        total = np.zeros((self.size, len(self.bins.lowest)), np.int32)
        for part, own, places in self._shares(columns):
            counts = part.histogram(own, advance)
            filled, starts = np.unique(places, return_index=True)
            if len(filled) == total.shape[1] == len(places):
                total += counts
            else:
                total[:, filled] += np.add.reduceat(counts, starts, axis=1, dtype=np.int32)
        return total

    def collect(self, columns: Array, task: Collect) -> Iterable[Found]:
        for part, own, places in self._shares(columns):
            first = np.searchsorted(places, task.first).astype(np.uint16)
            last = (np.searchsorted(places, task.last, side="right") - 1).astype(np.uint16)
            yield from part.collect(own, Collect(task.rows, first, last))
