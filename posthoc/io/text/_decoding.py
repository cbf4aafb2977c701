"""Turning a file's bytes into text, whatever its encoding and line ends, or if it is a workbook."""

import codecs
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

from posthoc._checks import check_choice
from posthoc._errors import InputError, quote_examples, warn
from posthoc._remedies import option
from posthoc.io._files import FileSource
from posthoc.io.text._containers import convert_binary_table_to_text

BLOCK_BYTES = 1 << 23
_MAX_LINE_LENGTH = 1 << 28
_BINARY_FILE_MESSAGE = (
    "this is not a text file, a workbook or Parquet, but binary data of another kind"
)
# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# To guess a legacy encoding. These are judgements: a longer sample is surer, but slower.
_ENCODING_SAMPLE_LINES = 500
_ENCODING_SAMPLE_BYTES = 50_000
_MIN_NON_LATIN_RUNS = 3  # of three non-ASCII bytes in a row, which Western accents seldom make


@dataclass(frozen=True)
class ReadOptions:
    """The user's options for reading a file: its encoding, decimal mark and worksheet."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice(self.decimal, option("decimal"), (".", ","))
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise InputError(f"{option('encoding')} {self.encoding!r} is not known") from None


class DecodedTextReader:
    """A file's content as text, with every line end turned into a newline.

    A workbook or a Parquet file reads as tab-separated text.
    """

    def __init__(self, source: FileSource, format: ReadOptions) -> None:
        self.source = source
        self._whole_text = convert_binary_table_to_text(source, format.sheet)
        self.is_workbook = self._whole_text is not None
        self._encoding = _detect_unicode_encoding(source.start) or format.encoding
        if not self.is_workbook and self._encoding is None and b"\0" in source.start:
            raise source.make_error(_BINARY_FILE_MESSAGE)

    def replace_content(self, text: str) -> None:
        """Make all later reads return this text in place of the file's."""
        self._whole_text = self.first_block_of_lines = text

    @cached_property
    def first_block_of_lines(self) -> str:
        """Return the first block of lines, which is the whole text of a small file."""
        if self._whole_text is None and self.source.size < BLOCK_BYTES // 8:
            self._whole_text = "".join(
                self.iterate_line_blocks()
            )  # so that a small file is unpacked only once
        return next(self.iterate_line_blocks(), "")

    def iterate_line_blocks(self, advance: Callable[[int], None] | None = None) -> Iterator[str]:
        """Yield the text in blocks of whole lines.

        `advance` is called with the number of stored bytes that each step has read.
        """
        if self._whole_text is not None:
            yield self._whole_text
            return
        newlines, partial_line = io.IncrementalNewlineDecoder(None, translate=True), ""
        for piece in self._decode_chunks(advance):
            if "\0" in piece:
                raise self.source.make_error(_BINARY_FILE_MESSAGE)
            block, newline, partial_line = (partial_line + newlines.decode(piece)).rpartition("\n")
            if newline:
                yield block + newline
            if len(partial_line) > _MAX_LINE_LENGTH:
                raise self.source.make_error(
                    f"a line is longer than {_MAX_LINE_LENGTH:,} characters"
                )
        if partial_line := partial_line.rstrip("\x1a"):  # the old end-of-file mark
            yield partial_line + "\n"

    def _decode_chunks(self, advance: Callable[[int], None] | None) -> Iterator[str]:
        """Yield the decoded text in chunks, which may end inside a line."""
        decoder = codecs.getincrementaldecoder(self._encoding or "utf-8")()
        is_all_ascii, position, chunk = True, 0, b"start"
        with self.source.open_decompressed_and_raw() as (file, raw):
            while chunk:
                chunk = file.read(BLOCK_BYTES)
                try:
                    piece = decoder.decode(chunk, final=not chunk)
                except UnicodeError as error:
                    decoder, piece = self._switch_to_legacy_encoding(error, is_all_ascii)
                is_all_ascii = is_all_ascii and piece.isascii()
                if advance is not None:
                    advance(raw.tell() - position)
                    position = raw.tell()
                yield piece

    def _switch_to_legacy_encoding(
        self, error: UnicodeError, is_all_ascii: bool
    ) -> tuple[codecs.IncrementalDecoder, str]:
        """Switch to a legacy encoding after a decoding error, with a warning, or refuse the file.

        Return the new decoder, and the text of the chunk that failed. Switching is safe only if all
        the earlier text was ASCII.
        """
        data: bytes = getattr(error, "object", b"")
        is_all_ascii = is_all_ascii and data[: getattr(error, "start", 0)].isascii()
        guess = _guess_legacy_encoding(data) if is_all_ascii and self._encoding is None else None
        if guess is None:
            raise self.source.make_error(
                f"the text is not valid {self._encoding or 'UTF-8'}, or is cut short; name its "
                f"encoding with {option('encoding')}, or save it as UTF-8"
            )
        self._encoding, decoder = guess, codecs.getincrementaldecoder(guess)()
        piece = decoder.decode(data)
        warn(
            f"{self.source.name} is not UTF-8, and is read as {guess}, which gives "
            f"{quote_examples((word for word in piece.split() if not word.isascii()), 2)}; "
            f"if that is wrong, use {option('encoding')}"
        )
        return decoder, piece


def _detect_unicode_encoding(start: bytes) -> str | None:
    """Return the encoding shown by a byte order mark or by UTF-16's zero bytes, or None."""
    for mark, name in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return name
    # In UTF-16, every other byte of ASCII text is zero. Their side gives the byte order.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 3 and min(even, odd) < len(start) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _guess_legacy_encoding(data: bytes) -> str | None:
    """Guess the encoding of text that is not UTF-8, or return None.

    Windows-1252 is assumed if it decodes the bytes and runs of non-ASCII bytes are rare, since a
    few accents are too little for a detector to go by. Otherwise charset_normalizer decides.
    """
    non_ascii_lines = [line for line in data.splitlines() if not line.isascii()]
    sample = b"\n".join(non_ascii_lines[:_ENCODING_SAMPLE_LINES])
    n_runs = sum(
        min(sample[i : i + 3]) > 127 for i in range(min(len(sample), _ENCODING_SAMPLE_BYTES) - 2)
    )
    candidates = ["cp1252"] if n_runs < _MIN_NON_LATIN_RUNS else []
    if not _find_encoding_that_decodes(data, candidates):
        from charset_normalizer import from_bytes

        candidates = [match.encoding for match in from_bytes(sample)] + ["cp1252"]
    return _find_encoding_that_decodes(data, candidates)


def _find_encoding_that_decodes(data: bytes, candidates: list[str]) -> str | None:
    """Return the first candidate that decodes the data and keeps ASCII delimiters, or None."""
    for name in candidates:
        try:
            if b"\t,;\n".decode(name) == "\t,;\n":
                codecs.getincrementaldecoder(name)().decode(data)
                return name
        except UnicodeError:
            continue
    return None
