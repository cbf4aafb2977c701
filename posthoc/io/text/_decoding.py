"""From bytes to text, whatever the encoding, the line ends or the workbook."""

import codecs
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

from posthoc._checks import check_choice
from posthoc._errors import InputError, examples, warn
from posthoc._remedies import option
from posthoc.io._files import Source
from posthoc.io.text._containers import stored_table

BLOCK_BYTES = 1 << 23
_LONGEST_LINE = 1 << 28
_BINARY = "this is not a text file, a workbook or Parquet, but binary data of another kind"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


@dataclass(frozen=True)
class Format:
    """What the user says about a file where the file itself cannot."""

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


class Text:
    """A file's text with plain line ends. A workbook or Parquet reads as tab-separated text."""

    def __init__(self, source: Source, format: Format) -> None:
        self.source = source
        self._sheet = stored_table(source, format.sheet)
        self.is_workbook = self._sheet is not None
        self._encoding = _marked_encoding(source.start) or format.encoding
        if not self.is_workbook and self._encoding is None and b"\0" in source.start:
            raise source.error(_BINARY)

    def replace(self, text: str) -> None:
        """Read on as if the file held this text."""
        self._sheet = self.start = text

    @cached_property
    def start(self) -> str:
        """Return the first lines, which are enough to tell the layout."""
        if self._sheet is None and self.source.size < BLOCK_BYTES // 8:
            self._sheet = "".join(self.blocks())  # so that a small file is unpacked only once
        return next(self.blocks(), "")

    def blocks(self, advance: Callable[[int], None] | None = None) -> Iterator[str]:
        """Yield the text in blocks of whole lines. `advance` is told the stored bytes read."""
        if self._sheet is not None:
            yield self._sheet
            return
        newlines, rest = io.IncrementalNewlineDecoder(None, translate=True), ""
        for piece in self._pieces(advance):
            if "\0" in piece:
                raise self.source.error(_BINARY)
            block, newline, rest = (rest + newlines.decode(piece)).rpartition("\n")
            if newline:
                yield block + newline
            if len(rest) > _LONGEST_LINE:
                raise self.source.error(f"a line is longer than {_LONGEST_LINE:,} characters")
        if rest := rest.rstrip("\x1a"):  # the old end-of-file mark
            yield rest + "\n"

    def _pieces(self, advance: Callable[[int], None] | None) -> Iterator[str]:
        decoder = codecs.getincrementaldecoder(self._encoding or "utf-8")()
        plain, position, chunk = True, 0, b"start"
        with self.source.open() as (file, raw):
            while chunk:
                chunk = file.read(BLOCK_BYTES)
                try:
                    piece = decoder.decode(chunk, final=not chunk)
                except UnicodeError as error:
                    decoder, piece = self._fall_back(error, plain)
                plain = plain and piece.isascii()
                if advance is not None:
                    advance(raw.tell() - position)
                    position = raw.tell()
                yield piece

    def _fall_back(self, error: UnicodeError, plain: bool) -> tuple[codecs.IncrementalDecoder, str]:
        """Go on in a legacy code page, if all that came before was ASCII."""
        data: bytes = getattr(error, "object", b"")
        plain = plain and data[: getattr(error, "start", 0)].isascii()
        guess = _legacy_encoding(data) if plain and self._encoding is None else None
        if guess is None:
            raise self.source.error(
                f"the text is not valid {self._encoding or 'UTF-8'}, or is cut short; name its "
                f"encoding with {option('encoding')}, or save it as UTF-8"
            )
        self._encoding, decoder = guess, codecs.getincrementaldecoder(guess)()
        piece = decoder.decode(data)
        warn(
            f"{self.source.name} is not UTF-8, and is read as {guess}, which gives "
            f"{examples((word for word in piece.split() if not word.isascii()), 2)}; "
            f"if that is wrong, use {option('encoding')}"
        )
        return decoder, piece


def _marked_encoding(start: bytes) -> str | None:
    """Return the encoding shown by a byte order mark or by UTF-16's zero bytes, or None."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 3 and min(even, odd) < len(start) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _legacy_encoding(data: bytes) -> str | None:
    """Guess the encoding of text that is not UTF-8, or return None.

    Windows-1252 is taken unless the text is unlike it, as a few accents are too little to go by.
    """
    unusual = [line for line in data.splitlines() if not line.isascii()]
    sample = b"\n".join(unusual[:500])
    runs = sum(min(sample[i : i + 3]) > 127 for i in range(min(len(sample), 50_000) - 2))
    candidates = ["cp1252"] if runs < 3 else []
    if not _decodes(data, candidates):
        from charset_normalizer import from_bytes

        candidates = [match.encoding for match in from_bytes(sample)] + ["cp1252"]
    return _decodes(data, candidates)


def _decodes(data: bytes, candidates: list[str]) -> str | None:
    """Return the first candidate that decodes the data and keeps ASCII delimiters, or None."""
    for name in candidates:
        try:
            if b"\t,;\n".decode(name) == "\t,;\n":
                codecs.getincrementaldecoder(name)().decode(data)
                return name
        except UnicodeError:
            continue
    return None
