"""Telling which kind an input is."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from posthoc._column_names import is_adjusted, is_pvalue, key, logged_base
from posthoc._programs import ONLY_IN_RESULTS
from posthoc.analysis._data import Data
from posthoc.analysis._options import BrainOptions, Request, changed, refuse
from posthoc.analysis._sources import load_bounds
from posthoc.analysis.inputs._base import Input
from posthoc.analysis.inputs._ready import MapInput, MapsInput, ResultInput
from posthoc.analysis.inputs._samples import SamplesInput
from posthoc.analysis.inputs._tables import TablesInput, held_tables, named_files
from posthoc.hypotheses import HasHypotheses
from posthoc.io import Source, holds_cells, is_saved, names_pvalues
from posthoc.neuro._internal import are_of_one_model, is_image, read_maps, whole_images
from posthoc.stats import TestResult, has_stored_draws, joint

_OF_SAMPLES = ("samples", "group", "formula", "samples_in")
_WIDEST_UNKNOWN_TABLE, _MIN_UNKNOWN_ROWS, _ROWS_LOOKED_AT = 50, 50, 5000
_WIDEST_TABLE = 1000  # columns; a wider DataFrame is a matrix


def open_input(data: Data, request: Request) -> Input:
    """Decide what kind of input the data are, and return the `Input` that handles it."""
    design, paths, held = request.design, data.paths, data.held
    has_design = data.sheet is not None or any(vars(design)[name] for name in _OF_SAMPLES)
    if not has_design and not changed(design):  # an AnnData object that scanpy has tested
        held = getattr(held, "uns", {}).get("rank_genes_groups") or held
    if data.images and not has_design and _are_contrast_maps(data, request.brain):
        return MapsInput(data.paths, request)
    if data.images:
        is_map = not has_design and _is_one_map(data.images, request.brain)
        return MapInput(data.images, request) if is_map else SamplesInput(data, request)
    if isinstance(held, HasHypotheses | Mapping):
        refuse("needs the samples' values, and these are results", samples=data.sheet is not None)
    if isinstance(held, Mapping) and held and all(map(_is_stored_test, held.values())):
        held = joint(held)
    if isinstance(held, HasHypotheses):
        return ResultInput(held, request, "one of posthoc's own results")
    if isinstance(held, Mapping) or (not has_design and _are_results(held, request)):
        return TablesInput(held_tables(held), request)
    if held is not None or has_design or holds_cells(paths[0]):
        return SamplesInput(data, request)
    sources = list(map(Source, paths))
    if len(paths) == 1 and is_saved(sources[0]):
        return ResultInput(load_bounds(sources[0]), request, "a saved file")
    has_values = design.values or design.null_value is not None or any(map(is_image, paths))
    is_samples = has_values if len(paths) > 1 else sources[0].suffix == ".npy"
    return SamplesInput(data, request) if is_samples else TablesInput(named_files(sources), request)


def _is_stored_test(held: object) -> bool:
    return isinstance(held, TestResult) and has_stored_draws(held)


def _are_results(held: Any, request: Request) -> bool:
    """Return whether an object in memory holds test results and not a matrix of measurements.

    A column's name is not enough: a DataFrame without a design may also be one group's matrix, with
    a gene such as PVALB.
    """
    if not isinstance(held, pd.DataFrame):
        return len(getattr(held, "shape", ())) == 1
    if "pvalue" in held or changed(request.columns):
        return True
    columns = held.items() if held.shape[1] <= _WIDEST_TABLE else ()
    return _has_unknown_pvalues(held) or any(
        own.dtype.kind not in "fiu"
        or logged_base(str(name)) is not None
        or own.dropna().between(0, 1).mean() > 0.9
        for name, own in columns
        if is_pvalue(str(name)) or is_adjusted(str(name)) or names_pvalues([str(name)])
    )


def _has_unknown_pvalues(frame: pd.DataFrame) -> bool:
    """Return whether a DataFrame looks like results, though no heading is that of p-values.

    It has a column that only results have, or one of probabilities that fall as another grows.
    """
    if frame.shape[1] > _WIDEST_UNKNOWN_TABLE:
        return False
    if any(key(str(name)) in ONLY_IN_RESULTS for name in frame):
        return True
    numbers = frame.select_dtypes("number").head(_ROWS_LOOKED_AT)
    are_shares = (numbers.min() >= 0) & (numbers.max() <= 1) & (numbers.nunique() > 20)
    if not are_shares.any() or len(frame) < _MIN_UNKNOWN_ROWS:
        return False
    are_signed = (numbers.min() < 0) & (numbers.max() > 0)
    ranks = numbers.abs().corr(method="spearman").to_numpy()
    return bool((ranks[np.ix_(are_shares, are_signed)] < -0.5).any())


def _are_contrast_maps(data: Data, brain: BrainOptions) -> bool:
    """Return whether these are the statistic maps of several contrasts, each in a file."""
    if not (brain.map_type or brain.df) or len(paths := whole_images(data.paths)) < 2:
        return False
    return len(paths) > 2 or are_of_one_model(list(map(str, paths)))


def _is_one_map(given: list[Any], brain: BrainOptions) -> bool:
    """Return whether the images are a single statistic map, as opposed to subjects' maps."""
    images = whole_images(given)
    if len(images) > 2 or are_of_one_model([str(own) for own in images if isinstance(own, Path)]):
        return False
    if brain.map_type or brain.df or brain.sub_brick:
        return True
    marks = read_maps(images[0], "image", brain.mesh is not None).marks
    return len(marks) == 1 or any(mark.is_statistic and mark.label for mark in marks)
