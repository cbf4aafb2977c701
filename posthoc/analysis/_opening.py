"""Build a reference family from a table of p-values or a saved file, as the commands do."""

from __future__ import annotations

from typing import Any, Unpack

import pandas as pd

from posthoc._remedies import option
from posthoc._types import PathLike
from posthoc.analysis._effects import effect_size_family_and_bounds
from posthoc.analysis._keyword_types import FamilyKeywords
from posthoc.analysis._keywords import (
    add_options_to_docstring,
    build_option_group,
    refuse_unknown_keywords,
)
from posthoc.analysis._options import (
    EffectOptions,
    FamilyMethodOptions,
    FileOptions,
    NameMatchingOptions,
    RegionOptions,
    ResultTableOptions,
    refuse_options_if_set,
)
from posthoc.analysis._sources import (
    build_family,
    make_name_matcher,
    read_fixed_regions,
    read_table_or_saved_bounds,
)
from posthoc.families import EffectBounds, ReferenceFamily, guarantee_of
from posthoc.hypotheses import Hypotheses, hypotheses_from
from posthoc.io import FileSource, InMemorySource, NameMatcher

_GROUPS = (
    FamilyMethodOptions,
    EffectOptions,
    RegionOptions,
    ResultTableOptions,
    FileOptions,
    NameMatchingOptions,
)


@add_options_to_docstring(*_GROUPS)
def read_family(
    source: PathLike | pd.DataFrame, **options: Unpack[FamilyKeywords]
) -> ReferenceFamily:
    """Read a table of p-values or a saved file into a family, as `posthoc bound` does.

    Parameters
    ----------
    source
        A table of results, as a file or a DataFrame, or a `.posthoc` file.
    **options
        That command's flags for the method, the regions, the names, the columns and the files, as
        keywords. They are listed below.

    Returns
    -------
    ReferenceFamily
        Ask it for the `bound` of any set.

    Examples
    --------
    >>> import pandas as pd
    >>> import posthoc as ph
    >>> table = pd.DataFrame({"gene": ["ABL1", "FYN"], "logFC": [1.1, 0.1], "P.Value": [1e-4, 0.9]})
    >>> table.to_csv("limma.csv", index=False)
    >>> ph.read_family("limma.csv", alpha=0.1).bound(["ABL1", "FYN"]).min_true
    1
    """
    refuse_unknown_keywords(options, "read_family", *_GROUPS)
    groups: list[Any] = [build_option_group(group, options) for group in _GROUPS]
    method, effect_options, layout, columns, files, names = groups
    matcher = make_name_matcher(names, files)
    opened = (
        InMemorySource(source, "the DataFrame")
        if isinstance(source, pd.DataFrame)
        else FileSource(source)
    )
    family, _ = read_family_and_hypotheses(
        opened, method, effect_options, layout, columns, files, matcher
    )
    refuse_unused_side_option(effect_options, family)
    return family


def read_family_and_hypotheses(
    source: FileSource,
    method_options: FamilyMethodOptions,
    effect_options: EffectOptions,
    region_options: RegionOptions,
    table_options: ResultTableOptions,
    file_options: FileOptions,
    matcher: NameMatcher,
) -> tuple[ReferenceFamily, Hypotheses]:
    """Read a table or a saved file, and return its reference family and its hypotheses.

    The hypotheses keep the source's p-values, for making selections. With `--beyond`, the family's
    own p-values differ from these.
    """
    data = read_table_or_saved_bounds(
        source,
        region_options,
        table_options,
        file_options,
        matcher,
        effect_options.beyond is not None,
    )
    if effect_options.beyond is None and not isinstance(data, EffectBounds):
        family = build_family(
            data, method_options, read_fixed_regions(data, region_options, file_options, matcher)
        )
        return family, hypotheses_from(family)
    refuse_options_if_set(f"cannot be used with {option('beyond')}", **vars(region_options))
    family, effects = effect_size_family_and_bounds(data, method_options, effect_options)
    return family, hypotheses_from(effects)


def refuse_unused_side_option(effect_options: EffectOptions, family: ReferenceFamily) -> None:
    """Refuse the option `side` unless the family bounds the signs or sizes of effects.

    This is for commands that make no selection, where the option would otherwise be ignored.
    """
    if guarantee_of(family).claim is None:
        refuse_options_if_set(f"needs {option('beyond')} here", side=effect_options.side)
