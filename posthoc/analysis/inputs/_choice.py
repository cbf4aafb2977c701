"""Telling which kind an input is."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from posthoc.analysis._data import Data
from posthoc.analysis._options import BrainOptions, Request
from posthoc.analysis.inputs._base import Input
from posthoc.analysis.inputs._map import MapInput
from posthoc.analysis.inputs._samples import SamplesInput
from posthoc.analysis.inputs._saved import SavedInput
from posthoc.analysis.inputs._tables import HeldTables, TablesInput
from posthoc.io import Source, holds_cells, is_saved
from posthoc.neuro._internal import is_image, read_maps, whole_images

_OF_SAMPLES = ("samples", "group", "formula", "samples_in")


def open_input(data: Data, request: Request) -> Input:
    design, paths = request.design, data.paths
    has_design = data.sheet is not None or any(vars(design)[name] for name in _OF_SAMPLES)
    if data.held is not None:
        is_table = isinstance(data.held, pd.DataFrame) and "pvalue" in data.held and not has_design
        is_results = is_table or isinstance(data.held, Mapping)
        return HeldTables(data.held, request) if is_results else SamplesInput(data, request)
    if data.are_images:
        is_map = not has_design and _is_one_map(paths, request.brain)
        return MapInput(paths, request) if is_map else SamplesInput(data, request)
    if has_design or holds_cells(paths[0]):
        return SamplesInput(data, request)
    sources = list(map(Source, paths))
    if len(paths) == 1 and is_saved(sources[0]):
        return SavedInput(sources[0], request)
    has_values = design.values or design.null_value is not None or any(map(is_image, paths))
    is_samples = has_values if len(paths) > 1 else sources[0].suffix == ".npy"
    return SamplesInput(data, request) if is_samples else TablesInput(sources, request)


def _is_one_map(paths: list[Path], brain: BrainOptions) -> bool:
    if len(images := whole_images(paths)) > 2:
        return False
    if brain.map_type or brain.df or brain.sub_brick:
        return True
    marks = read_maps(images[0], "image", brain.mesh is not None).marks
    return len(marks) == 1 or any(mark.is_statistic and mark.label for mark in marks)
