"""Saving and loading families and learned templates. The layout is in docs/file-format.md."""

from __future__ import annotations

from typing import Any

from posthoc._errors import InputError
from posthoc._types import PathLike
from posthoc.calibration import LearnedTemplate, pack_template, unpack_template
from posthoc.families import (
    EffectBounds,
    ReferenceFamily,
    RegionalEffects,
    SplitEffects,
    pack_effect_bounds,
    pack_family,
    pack_regional_effects,
    pack_split_effects,
    unpack_effect_bounds,
    unpack_family,
    unpack_regional_effects,
    unpack_split_effects,
)
from posthoc.hypotheses import MAX_HYPOTHESES
from posthoc.io._files import FileSource
from posthoc.io.saved._archive import open_archive, write_archive
from posthoc.io.saved._migration import upgrade_metadata


def save(family: ReferenceFamily | EffectBounds | LearnedTemplate, path: PathLike) -> None:
    """Write a family, with its labels, p-values, effects, caveats, level and method, to one file.

    The file is written whole or not at all, and opens in every later release.

    Parameters
    ----------
    family
        A family, bounds on effects, or a learned template. Its labels must be text, numbers, or
        tuples of those.
    path
        The file to write, by custom with the ending `.posthoc`.

    Returns
    -------
    None
        The result is the file.

    See Also
    --------
    load : Reads the file.

    Examples
    --------
    >>> import posthoc as ph
    >>> ph.save(ph.simes({"ABL1": 0.001, "FYN": 0.7}, alpha=0.1), "fit.posthoc")
    >>> ph.load("fit.posthoc").alpha
    0.1
    """
    if isinstance(family, LearnedTemplate):
        write_archive(path, *pack_template(family))
    elif isinstance(family, SplitEffects):
        write_archive(path, *pack_split_effects(family))
    elif isinstance(family, RegionalEffects):
        write_archive(path, *pack_regional_effects(family))
    elif isinstance(family, EffectBounds):
        write_archive(path, *pack_effect_bounds(family))
    elif isinstance(family, ReferenceFamily):
        write_archive(path, *pack_family(family))
    else:
        raise InputError(f"save takes a family or a learned template; got {type(family).__name__}")


def load(path: PathLike) -> ReferenceFamily | Any:
    """Read back what `save`, `posthoc calibrate` or `posthoc analyze` wrote.

    Parameters
    ----------
    path
        A `.posthoc` file of this release or of any earlier one.

    Returns
    -------
    ReferenceFamily, EffectBounds or LearnedTemplate
        Whichever was saved. The annotation allows any type, so that an editor offers a family's
        methods without a check for the other two.

    See Also
    --------
    save : Writes the file.

    Examples
    --------
    >>> import posthoc as ph
    >>> ph.save(ph.simes({"ABL1": 0.001, "FYN": 0.7}), "fit.posthoc")
    >>> ph.load("fit.posthoc").bound(["ABL1"]).min_true
    1
    """
    return load_saved_bounds_or_template(FileSource(path))


def load_saved_bounds_or_template(
    source: FileSource,
) -> ReferenceFamily | EffectBounds | LearnedTemplate:
    """Read a saved family, bounds on effects or template from an open source, as `load` does."""
    with open_archive(source) as archive:
        meta = archive.meta
        if meta["kind"] == "template":
            return unpack_template(meta, archive)
        if meta["n"] > MAX_HYPOTHESES:
            raise source.make_error(
                f"it declares {meta['n']:,} hypotheses; the limit is {MAX_HYPOTHESES:,}"
            )
        meta = upgrade_metadata(meta, archive)
        if meta["kind"] == "split-effects":
            return unpack_split_effects(meta, archive)
        if meta["kind"] == "regional-effects":
            return unpack_regional_effects(meta, archive)
        if meta["kind"] == "effects":
            return unpack_effect_bounds(meta, archive)
        return unpack_family(meta, archive)
