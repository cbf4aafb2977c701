"""Recognise which kind of input the user's data are."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from posthoc._column_names import (
    is_adjusted_pvalue_name,
    is_raw_pvalue_name,
    log_base_in_pvalue_name,
    normalise_column_name,
)
from posthoc._programs import RESULT_ONLY_KEYS
from posthoc.analysis._data import InputData
from posthoc.analysis._options import (
    AnalysisOptions,
    BrainOptions,
    non_default_options,
    refuse_options_if_set,
)
from posthoc.analysis._sources import load_saved_bounds
from posthoc.analysis.inputs._base import InputHandler
from posthoc.analysis.inputs._ready import (
    PosthocObjectHandler,
    SeveralStatisticMapsHandler,
    StatisticMapHandler,
)
from posthoc.analysis.inputs._samples import SampleMeasurementsHandler
from posthoc.analysis.inputs._tables import (
    ResultTablesHandler,
    in_memory_results_as_sources,
    sources_by_short_name,
)
from posthoc.hypotheses import HasHypotheses
from posthoc.io import FileSource, has_pvalue_heading, is_posthoc_file, is_single_cell_path
from posthoc.neuro._internal import (
    are_named_like_contrasts_of_one_model,
    deduplicate_header_image_pairs,
    has_image_extension,
    read_maps,
)
from posthoc.stats import TestResult, has_stored_draws, joint

# Any of these options shows that the input is samples, and not results.
_DESIGN_KEYWORDS = ("samples", "group", "formula", "samples_in")

# The numbers below tell a DataFrame of results from one of measurements. All are judgements, which
# trade missing a table of results against taking a matrix for one.
_MAX_RESULT_COLUMNS = 1000  # a wider DataFrame is a matrix
_MIN_SHARE_IN_UNIT_RANGE = 0.9  # of the values in a column that is headed like p-values
# Where no heading is that of p-values, the values themselves must show it.
_MAX_UNLABELLED_COLUMNS = 50
_MIN_UNLABELLED_ROWS = 50
_MAX_INSPECTED_ROWS = 5000
_MIN_DISTINCT_PVALUES = 20
_MAX_RANK_CORRELATION = -0.5  # between p-values and the magnitude of a signed statistic


def choose_input_handler(data: InputData, request: AnalysisOptions) -> InputHandler:
    """Decide what kind of input the data are, and return the `InputHandler` that handles it."""
    design, paths, content = request.design, data.paths, data.in_memory
    has_design = data.sheet is not None or any(vars(design)[name] for name in _DESIGN_KEYWORDS)
    if not has_design and not non_default_options(design):
        # If this is an AnnData object that scanpy has tested, take its results.
        content = getattr(content, "uns", {}).get("rank_genes_groups") or content
    if data.images and not has_design and _are_several_statistic_maps(data, request.brain):
        return SeveralStatisticMapsHandler(data.paths, request)
    if data.images:
        is_map = not has_design and _is_one_statistic_map(data.images, request.brain)
        return (
            StatisticMapHandler(data.images, request)
            if is_map
            else SampleMeasurementsHandler(data, request)
        )
    if isinstance(content, HasHypotheses | Mapping):
        refuse_options_if_set(
            "needs the samples' values, and these are results", samples=data.sheet is not None
        )
    if (
        isinstance(content, Mapping)
        and content
        and all(map(_is_test_with_stored_draws, content.values()))
    ):
        content = joint(content)
    if isinstance(content, HasHypotheses):
        return PosthocObjectHandler(content, request, "one of posthoc's own results")
    if isinstance(content, Mapping) or (not has_design and _holds_test_results(content, request)):
        return ResultTablesHandler(in_memory_results_as_sources(content), request)
    if content is not None or has_design or is_single_cell_path(paths[0]):
        return SampleMeasurementsHandler(data, request)
    # What remains is files without a design: a saved family, tables of results, or one group.
    sources = list(map(FileSource, paths))
    if len(paths) == 1 and is_posthoc_file(sources[0]):
        return PosthocObjectHandler(load_saved_bounds(sources[0]), request, "a saved file")
    has_values = (
        design.values or design.null_value is not None or any(map(has_image_extension, paths))
    )
    is_samples = has_values if len(paths) > 1 else sources[0].format_suffix == ".npy"
    return (
        SampleMeasurementsHandler(data, request)
        if is_samples
        else ResultTablesHandler(sources_by_short_name(sources), request)
    )


def _is_test_with_stored_draws(content: object) -> bool:
    return isinstance(content, TestResult) and has_stored_draws(content)


def _holds_test_results(content: Any, request: AnalysisOptions) -> bool:
    """Return whether an object in memory holds test results and not a matrix of measurements.

    A column's name is not enough: a DataFrame without a design may also be one group's matrix, with
    a gene such as PVALB.
    """
    if not isinstance(content, pd.DataFrame):
        return len(getattr(content, "shape", ())) == 1
    if "pvalue" in content or non_default_options(request.columns):
        return True
    columns = content.items() if content.shape[1] <= _MAX_RESULT_COLUMNS else ()
    return _looks_like_results_without_heading(content) or any(
        values.dtype.kind not in "fiu"
        or log_base_in_pvalue_name(str(name)) is not None
        or values.dropna().between(0, 1).mean() > _MIN_SHARE_IN_UNIT_RANGE
        for name, values in columns
        if is_raw_pvalue_name(str(name))
        or is_adjusted_pvalue_name(str(name))
        or has_pvalue_heading([str(name)])
    )


def _looks_like_results_without_heading(frame: pd.DataFrame) -> bool:
    """Return whether a DataFrame looks like test results, judging without a p-value heading.

    It does if it has a heading that only results have. It also does if a column of numbers in [0,
    1] falls as the magnitude of a signed column grows, as p-values do with their statistic.
    """
    if frame.shape[1] > _MAX_UNLABELLED_COLUMNS:
        return False
    if any(normalise_column_name(str(name)) in RESULT_ONLY_KEYS for name in frame):
        return True
    numbers = frame.select_dtypes("number").head(_MAX_INSPECTED_ROWS)
    are_probabilities = (
        (numbers.min() >= 0) & (numbers.max() <= 1) & (numbers.nunique() > _MIN_DISTINCT_PVALUES)
    )
    if not are_probabilities.any() or len(frame) < _MIN_UNLABELLED_ROWS:
        return False
    are_signed = (numbers.min() < 0) & (numbers.max() > 0)
    correlations = numbers.abs().corr(method="spearman").to_numpy()
    return bool((correlations[np.ix_(are_probabilities, are_signed)] < _MAX_RANK_CORRELATION).any())


def _are_several_statistic_maps(data: InputData, brain_options: BrainOptions) -> bool:
    """Return whether the files are the statistic maps of several contrasts, one in each file.

    That needs `map_type` or `df`. Two files may be two hemispheres, so they must also be named like
    the contrasts of one model.
    """
    if (
        not (brain_options.map_type or brain_options.df)
        or len(paths := deduplicate_header_image_pairs(data.paths)) < 2
    ):
        return False
    return len(paths) > 2 or are_named_like_contrasts_of_one_model(list(map(str, paths)))


def _is_one_statistic_map(image_inputs: list[Any], brain_options: BrainOptions) -> bool:
    """Return whether the images are a single statistic map, as opposed to subjects' maps."""
    images = deduplicate_header_image_pairs(image_inputs)
    if len(images) > 2 or are_named_like_contrasts_of_one_model(
        [str(image) for image in images if isinstance(image, Path)]
    ):
        return False
    if brain_options.map_type or brain_options.df or brain_options.sub_brick:
        return True
    # A file of several volumes is one map only if its header labels a volume as a statistic.
    marks = read_maps(images[0], "image", brain_options.mesh is not None).map_headers
    return len(marks) == 1 or any(mark.has_statistic_intent and mark.label for mark in marks)
