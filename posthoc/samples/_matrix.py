"""A data matrix, read a few columns at a time and never copied whole."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from posthoc._checks import as_floats, check_choice, resolve_n_jobs
from posthoc._errors import InputError, log_note, quote_examples, warn
from posthoc._remedies import option
from posthoc._types import Array
from posthoc.hypotheses import (
    Caveats,
    Geometry,
    UncopiedAttrsEntry,
    align_to_labels,
    is_default_index,
    is_shuffled_integer_index,
)

# The key of the metadata in the `attrs` of a DataFrame.
_METADATA_KEY = "samples"
# The findings say so if this share of the hypotheses is untested. This is a judgement.
NOTABLE_UNTESTED_SHARE = 0.05
# A place is faint under this part of the typical magnitude. This is a judgement.
_MAX_FAINT_MAGNITUDE_RATIO = 0.1
# A tile is a run of columns that is read at once. Its target is 1 MiB of float64, to fit in cache.
_MAX_TILE_COLUMNS = 2048
_TARGET_TILE_VALUES = 1 << 17
# With thousands of samples, reading the draws again for each tile costs more than a large tile.
_MAX_TILE_VALUES = 1 << 21
_MIN_VALUES_FOR_THREADS = 1 << 22
# The checks look at a "probe" of evenly spaced columns. Its size trades their time against noise.
_MIN_PROBE_COLUMNS = 64
_MAX_PROBE_COLUMNS = 512


@dataclass(frozen=True, eq=False)
class ZeroVarianceDirections:
    """Weighted sums of the samples along which the data do not vary, as after removing a batch.

    `directions` holds the weights as orthonormal rows, directions × samples.
    """

    directions: Array
    is_exact: bool  # and not only nearly so


@dataclass(frozen=True, eq=False, repr=False)
class Matrix:
    """A matrix of samples × hypotheses, with metadata that every transform passes on.

    `data` is an array, a memory map or a sparse matrix. It is read in "tiles", which are runs of
    columns small enough for the cache. The checks look only at its "probe", which is a few hundred
    evenly spaced hypotheses.
    """

    data: Any
    samples: pd.Index | None = None
    labels: pd.Index | None = None
    geometry: Geometry | None = None
    caveats: Caveats = ()
    sheet: pd.DataFrame | None = None  # all that is known of the samples, for checks
    skip_missing: bool = False  # leave a column with a gap untested
    tests_gaps: bool = False  # test it on the samples that it has, if they are at least half
    kind: str | None = None  # what the values are, if the user, a reader or a transform has said
    heading: str | None = None  # of the hypotheses' names, such as "gene"
    annotations: pd.DataFrame | None = None  # other names of the hypotheses, by their labels
    count_layers: tuple[str, ...] = ()  # that the source has beside these values
    unit: str | None = None  # of a difference between values, if that is known
    depths: Array | None = None  # of the libraries that the values were normalised from
    lost_rank: ZeroVarianceDirections | None = (
        None  # found on all samples, before any were left out
    )
    smallest_group: int | None = None  # that is compared, where a design is known
    untested: str | None = None  # a sentence for the findings, if much is left out
    lacks_rows: bool = False  # its gaps are rows that a long table does not have
    is_normalised: bool = False  # by us, so that effects are relative to the typical hypothesis
    steps: tuple[str, ...] = ()  # what was done to them, as sentences of a methods text
    left_out: tuple[str, ...] = ()  # how many hypotheses or samples were, and why, as sentences
    is_masked: bool = False  # the places of subjects' maps were chosen, and are not just all
    is_by_gene: bool = False  # the hypotheses are already those of the id map
    picked_by_spread: bool = False  # a step kept the hypotheses with the larger variance
    is_noise_checked: bool = False  # a plan has dealt with unequal noise, so a test need not

    def __repr__(self) -> str:
        unit = "hypotheses" if self.geometry is None else self.geometry.plural_noun
        return (
            "<no values>"
            if self.data is None
            else f"<{self.shape[0]:,} samples of {self.shape[1]:,} {unit}>"
        )

    @property
    def shape(self) -> tuple[int, int]:
        return self.data.shape

    @property
    def described_by(self) -> pd.DataFrame:
        """The sample sheet, or a table with no columns if there is none."""
        return pd.DataFrame(index=range(self.shape[0])) if self.sheet is None else self.sheet

    def tiles(self, columns: Array, jobs: int = 1) -> Iterator[Array]:
        """Split rising column numbers into runs that fit in cache, to share among `jobs`."""
        # Matrix products are quicker on wide tiles, so a tile may outgrow the cache to stay wide.
        columns_in_cache = _TARGET_TILE_VALUES // self.shape[0]
        width = max(16, min(_MAX_TILE_COLUMNS, columns_in_cache), min(2 * columns_in_cache, 512))
        width = max(width, min(256, _MAX_TILE_VALUES // self.shape[0]))
        if len(columns) > min(width, 1024):
            # Even out the widths, so that the number of tiles is about a multiple of `jobs`.
            width = -(-len(columns) // (jobs * -(-len(columns) // (jobs * width))))
        return (columns[start : start + width] for start in range(0, len(columns), width))

    def for_each_tile(self, work: Callable[[Array, Array], None]) -> None:
        """Call `work(columns, values)` on every tile; on all cores, if the matrix is large."""

        def process_tile(columns: Array) -> None:
            work(columns, self.read(columns))

        n, m = self.shape
        if n * m < _MIN_VALUES_FOR_THREADS:
            for columns in self.tiles(np.arange(m)):
                process_tile(columns)
            return
        with ThreadPoolExecutor(min(resolve_n_jobs(None), 8)) as pool:
            list(pool.map(process_tile, self.tiles(np.arange(m))))  # an error cancels the rest

    def read(self, columns: Array) -> Array:
        """Return these rising columns as a new float64 array of hypotheses × samples."""
        first, last = columns[0], columns[-1]
        run = slice(first, last + 1) if last - first + 1 == len(columns) else columns
        block = self.data[:, run]
        block = block if isinstance(block, np.ndarray) else block.toarray()
        return np.array(block.T, dtype=np.float64, order="C")

    def place(self, column: int, row: int) -> str:
        """Return the hypothesis and the sample of one value, as text for a message."""
        sample = row if self.samples is None else self.samples[row]
        label = column if self.labels is None else self.labels[column]
        return f"hypothesis {quote_examples([label])} in sample {quote_examples([sample])}"

    def check_finite(self, values: Array, columns: Array) -> Array:
        """Return `enough_values` of a tile. Raise `InputError` for a gap that is not allowed."""
        is_bad = np.isinf(values) if self.tests_gaps else ~np.isfinite(values)
        if not self.skip_missing and is_bad.any():
            j, i = np.argwhere(is_bad)[0]
            raise InputError(
                f"the matrix has a missing or infinite value ({values[j, i]}) for "
                f"{self.place(columns[j], i)}; leave such hypotheses untested with "
                f"{option('skip_missing', True)}. Only the linear models of analyze and "
                "read_test can test a row with gaps, and not one of counts or of a brain map"
            )
        return self.enough_values(values)

    def enough_values(self, values: Array) -> Array:
        """Return a mask of the rows of `values` (hypotheses × samples) with enough to test.

        That is all samples, or half of them under `tests_gaps`. The rule ignores which samples have
        the values, so permutation stays valid.
        """
        is_finite = np.isfinite(values)
        if self.tests_gaps:
            return (2 * is_finite.sum(axis=1) >= self.shape[0]) & ~np.isinf(values).any(axis=1)
        return np.asarray(is_finite.all(axis=1))

    @cached_property
    def is_faint(self) -> Array:
        """A mask of the places of subjects' maps whose values are tiny, as outside the brain.

        A place stays if it is strong in as many maps as half the smallest group has. That uses the
        groups' sizes and not who is in them, so permutation stays exact.
        """
        magnitudes, n = np.zeros(self.shape[1]), self.shape[0]
        rank = n - (min(self.smallest_group or n, n) + 1) // 2
        if self.geometry is None:
            return magnitudes > 0

        def record_magnitudes(columns: Array, values: Array) -> None:
            magnitudes[columns] = np.sort(np.abs(values), axis=1)[:, rank]

        self.for_each_tile(record_magnitudes)
        return (magnitudes > 0) & (
            magnitudes < _MAX_FAINT_MAGNITUDE_RATIO * np.median(magnitudes[magnitudes > 0])
        )

    def has_gaps(self) -> bool:
        """Return whether any value is NaN."""
        tiles = self.tiles(np.arange(self.shape[1]))
        return any(np.isnan(self.read(columns)).any() for columns in tiles)

    def take(self, rows: Array) -> "Matrix":
        """Return the matrix of these samples only."""
        samples = None if self.samples is None else self.samples[rows]
        sheet = None if self.sheet is None else self.sheet.iloc[rows]
        depths = None if self.depths is None else self.depths[rows]
        lost = self.lost_rank and replace(
            self.lost_rank, directions=self.lost_rank.directions[:, rows]
        )
        return replace(
            self,
            data=self.data[rows],
            samples=samples,
            sheet=sheet,
            depths=depths,
            lost_rank=lost,
        )

    def can_be_tested(self, values: Array, columns: Array) -> Array:
        """Return a mask of the hypotheses of a tile that pass `check_finite` and vary."""
        return self.check_finite(values, columns) & mask_varying_hypotheses(values)

    def totals(self) -> Array:
        """Return the sum of each sample's values, ignoring gaps."""
        tiles = self.tiles(np.arange(self.shape[1]))
        return np.sum([np.nansum(self.read(columns), axis=0) for columns in tiles], axis=0)

    def after(self, step: str, **changes: Any) -> "Matrix":
        """Return a copy with these changes, and with `step` added to the methods text."""
        return replace(self, steps=(*self.steps, step), **changes)

    def leaving_out(self, text: str, **changes: Any) -> "Matrix":
        """Issue `text` as a note of what is left out, and return a changed copy that records it."""
        log_note(text)
        return replace(self, left_out=(*self.left_out, text), **changes)

    def as_frame(self) -> pd.DataFrame:
        """Return the data as a DataFrame, from whose `attrs` `as_matrix` restores the metadata."""
        frame = pd.DataFrame(self.data, self.samples, self.labels, copy=False)
        sheet = None if self.sheet is None else self.sheet.set_axis(frame.index)
        metadata = replace(
            self,
            data=None,
            samples=frame.index,
            labels=frame.columns,
            sheet=sheet,
            depths=None,
            lost_rank=None,
        )
        frame.attrs[_METADATA_KEY] = UncopiedAttrsEntry.from_content(
            metadata, steps=" ".join(self.steps)
        )
        return frame

    def spread_columns(self, most_values: int) -> Array:
        """Return evenly spaced columns that hold about `most_values` values, or all of them."""
        n, m = self.shape
        return np.arange(0, m, -(-m // max(most_values // n, _MIN_PROBE_COLUMNS)))

    @cached_property
    def probe_with_gaps(self) -> Array:
        """A few hundred evenly spaced hypotheses (hypotheses × samples), for checks on the data."""
        n, m = self.shape
        size = min(m, max(_MIN_PROBE_COLUMNS, min(_MAX_PROBE_COLUMNS, (1 << 17) // n)))
        return self.read(np.linspace(0, m - 1, size).round().astype(int))

    @cached_property
    def probe(self) -> Array:
        """The rows of `probe_with_gaps` that can be tested, with each gap set to its row's mean."""
        values = self.probe_with_gaps[self.enough_values(self.probe_with_gaps)]
        return impute_with_hypothesis_means(values) if self.tests_gaps else values

    @cached_property
    def filled_probe(self) -> Array:
        """The `probe`, or if most of it is 0, as in single cells, hypotheses with fewer zeros."""
        if len(self.probe) == 0 or 2 * np.count_nonzero(self.probe) > self.probe.size:
            return self.probe
        m, size = self.shape[1], len(self.probe)
        candidates = np.arange(0, m, max(1, m // (10 * size)))
        counts = np.concatenate(
            [np.count_nonzero(self.read(c), axis=1) for c in self.tiles(candidates)]
        )
        values = self.read(np.sort(candidates[np.argsort(-counts, kind="stable")[:size]]))
        return values[np.isfinite(values).all(axis=1)]

    def by_sample(self, values: Any, name: str) -> Any:
        """Return `values` as a Series or DataFrame with a row for each sample, in their order.

        Rows are matched by name if both sides have names. A text is the key of a column of the
        sheet, which for an AnnData object is its `obs`.
        """
        if isinstance(values, str) and self.sheet is not None:
            return self.sheet[check_choice(values, name, list(map(str, self.sheet)))]
        if isinstance(values, pd.Series | pd.DataFrame):
            values = self._align_to_samples(values, name)
        elif np.ndim(values) in (1, 2):
            values = pd.DataFrame(values) if np.ndim(values) == 2 else pd.Series(values)
        else:
            raise InputError(f"{name} must hold a value for each sample; got {values!r}")
        if len(values) != self.shape[0]:
            hint = "; transpose X" if len(values) == self.shape[1] else ""
            raise InputError(
                f"{name} has {len(values):,} entries but X has {self.shape[0]:,} rows; "
                f"X must be samples × hypotheses{hint}"
            )
        return values if self.samples is None else values.set_axis(self.samples)

    def _align_to_samples(self, values: Any, name: str) -> Any:
        """Return a Series or DataFrame in the samples' order, or raise if that is in doubt."""
        samples, index = self.samples, values.index
        if samples is None:
            return align_to_labels(values, None, name, "samples")
        if is_default_index(samples) or is_default_index(index):
            # A default index may be there by accident, so it is not matched against another order.
            are_both_row_numbers = all(
                each.dtype.kind == "i" and is_default_index(each.sort_values())
                for each in (samples, index)
            )
            if are_both_row_numbers and is_shuffled_integer_index(
                samples
            ) != is_shuffled_integer_index(index):
                raise InputError(
                    f"the rows of {name} and of X are numbered in different orders; give them the "
                    f"same index, or pass {name} as a plain array to match by position"
                )
            return (
                values
                if is_default_index(index)
                else align_to_labels(values, None, name, "samples")
            )
        if (
            not samples.isin(index).any()
            and self.labels is not None
            and self.labels.isin(index).all()
        ):
            raise InputError(
                f"{name} names X's columns; X must be samples × hypotheses, so transpose it"
            )
        values = align_to_labels(values, samples, name, "samples")
        if len(index) > len(samples):
            warn(f"{name} has samples that X lacks: {quote_examples(index.difference(samples))}")
        return values


def as_matrix(X: Any, skip_missing: bool = False) -> Matrix:
    """Return an array, DataFrame, sparse matrix or AnnData object as a checked `Matrix`.

    A `Matrix`, such as subjects' maps, is passed through. With `skip_missing`, hypotheses with a
    missing value are left untested instead of being refused.
    """
    if isinstance(X, Matrix):
        return replace(X, skip_missing=True) if skip_missing else X
    samples = labels = sheet = metadata = annotations = None
    if isinstance(X, pd.DataFrame):
        samples, labels = X.index, X.columns.copy()
        metadata = getattr(X.attrs.get(_METADATA_KEY), "content", None)
        is_numeric = all(isinstance(t, np.dtype) and t.kind in "fiub" for t in X.dtypes.unique())
        X = X.to_numpy() if is_numeric else as_floats(X, "X")
    elif hasattr(X, "obs_names") and hasattr(X, "var_names"):
        annotations = gene_name_columns(getattr(X, "var", None))
        samples, labels, sheet, X = X.obs_names, X.var_names.copy(), getattr(X, "obs", None), X.X
    sparse = sys.modules.get("scipy.sparse")  # not loaded unless the caller uses it
    if sparse is not None and sparse.issparse(X):
        X = X if X.format in ("csr", "csc") else X.tocsc()
    elif isinstance(X, np.ndarray) and X.dtype.kind in "fiub" and not np.ma.isMaskedArray(X):
        X = np.asarray(X)
    else:
        X = as_floats(X, "X")
    if X.ndim != 2 or 0 in X.shape:
        raise InputError(f"X must be a matrix, samples × hypotheses; got shape {X.shape}")
    if samples is not None and not samples.is_unique:
        raise InputError(
            f"X has repeated sample names: {quote_examples(samples[samples.duplicated()])}"
        )
    matrix = Matrix(
        X, samples, labels, sheet=sheet, skip_missing=skip_missing, annotations=annotations
    )
    return matrix if metadata is None else _restore_metadata(matrix, metadata)


def gene_name_columns(genes: pd.DataFrame | None) -> pd.DataFrame | None:
    """Return the columns of an AnnData object's `var` that may hold other names of the genes."""
    if not isinstance(genes, pd.DataFrame):
        return None
    text = genes.select_dtypes(exclude=["number", "bool"])
    # Names are mostly distinct, unlike classes such as a gene's type or chromosome.
    return text.loc[:, [2 * level_codes(column).max() > len(text) for _, column in text.items()]]


def _restore_metadata(matrix: Matrix, metadata: Any) -> Matrix:
    """Return the matrix with the metadata that `as_frame` stored in its DataFrame.

    The frame may have been sorted or cut since. The sheet is therefore matched by sample name, and
    a brain geometry is restored only if the columns are unchanged.
    """
    sheet, geometry = metadata.sheet, metadata.geometry
    if sheet is not None:
        sheet = sheet.reindex(matrix.samples) if sheet.index.isin(matrix.samples).any() else None
    if geometry is not None and metadata.labels.equals(matrix.labels):
        matrix = replace(matrix, geometry=geometry, labels=None, is_masked=metadata.is_masked)
    return replace(
        matrix,
        sheet=sheet,
        caveats=metadata.caveats,
        kind=metadata.kind,
        steps=metadata.steps,
        heading=metadata.heading,
        annotations=metadata.annotations,
        unit=metadata.unit,
        picked_by_spread=metadata.picked_by_spread,
        lacks_rows=metadata.lacks_rows,
    )


def attach_heading_and_annotations(
    frame: pd.DataFrame, heading: str | None, annotations: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Store what describes the hypotheses in the frame's `attrs`, and return the same frame.

    `heading` says what the columns are, such as "gene", and `annotations` has their other names.
    `as_matrix` reads both back.
    """
    metadata = Matrix(None, heading=heading, annotations=annotations)
    frame.attrs[_METADATA_KEY] = UncopiedAttrsEntry.from_content(metadata, heading=heading or "")
    return frame


def refuse_missing_sample_values(values: pd.Series, name: str, remedy: str = "") -> None:
    """Raise `InputError` if any sample's value is missing. `remedy` ends the message."""
    missing = values.isna().to_numpy()
    if missing.any():
        raise InputError(
            f"{name} is missing for the samples {quote_examples(values.index[missing])}; "
            f"fill it in, or leave those samples out{remedy}"
        )


def aligned_sample_series(matrix: Matrix, values: Any, name: str) -> pd.Series:
    """Return `values` as a Series in the order of the matrix's samples. Refuse a missing value.

    `values` has one entry per sample, or names a column of the sheet. `name` is for messages.
    """
    column = matrix.by_sample(values, name)
    if not isinstance(column, pd.Series):
        raise InputError(f"{name} must be one-dimensional; got shape {column.shape}")
    refuse_missing_sample_values(column, name)
    return column


def level_codes(values: pd.Series) -> Array:
    """Return an integer code from 0 for each value, equal for equal values and -1 if missing."""
    try:
        return pd.factorize(values)[0]
    except TypeError:  # lists and the like
        return pd.factorize(values.astype(str))[0]


def impute_with_hypothesis_means(values: Array) -> Array:
    """Return `values` with each gap set to its row's mean, for checks and plots but not tests."""
    return np.where(np.isnan(values), np.nanmean(values, axis=1, keepdims=True), values)


def mask_varying_hypotheses(values: Array) -> Array:
    """Return a mask of the rows that hold at least two different values."""
    return np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)


def rescaled_varying_hypotheses(values: Array) -> Array:
    """Return the non-constant rows, each less its first value and scaled into [−1, 1].

    The scaling keeps squares and higher powers from overflowing.
    """
    shifted = values - values[:, :1]
    size = np.abs(shifted).max(axis=1)
    return shifted[size > 0] / size[size > 0, None]
