"""Telling which kind an input is."""

from pathlib import Path

from posthoc.analysis._options import BrainOptions, Request
from posthoc.analysis.inputs._base import Input
from posthoc.analysis.inputs._map import MapInput
from posthoc.analysis.inputs._samples import SamplesInput
from posthoc.analysis.inputs._saved import SavedInput
from posthoc.analysis.inputs._table import TableInput
from posthoc.io import Source, holds_cells, is_saved
from posthoc.neuro._internal import is_image, read_maps, whole_images


def open_input(paths: list[Path], request: Request) -> Input:
    design, first = request.design, paths[0]
    has_design = bool(design.samples or design.group or design.samples_in)
    if all(map(is_image, paths)):
        is_map = not has_design and _is_one_map(paths, request.brain)
        return (MapInput if is_map else SamplesInput)(paths, request)
    if has_design or len(paths) > 1 or holds_cells(first):
        return SamplesInput(paths, request)
    source = Source(first)
    if is_saved(source):
        return SavedInput(source, request)
    return SamplesInput(paths, request) if source.suffix == ".npy" else TableInput(source, request)


def _is_one_map(paths: list[Path], brain: BrainOptions) -> bool:
    if len(images := whole_images(paths)) > 2:
        return False
    if brain.map_type or brain.df or brain.sub_brick:
        return True
    marks = read_maps(images[0], "image", brain.mesh is not None).marks
    return len(marks) == 1 or any(mark.is_statistic and mark.label for mark in marks)
