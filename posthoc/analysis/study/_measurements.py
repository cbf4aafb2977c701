"""Read a study's measurements, in whatever format, into a matrix with named samples."""

import itertools
import re
from dataclasses import replace
from pathlib import Path

import pandas as pd

from posthoc._checks import check_choice
from posthoc._column_names import natural_sort_key
from posthoc._errors import InputError, log_note, quote_examples, warn
from posthoc._remedies import option
from posthoc.analysis._data import InputData
from posthoc.analysis._options import DesignOptions, FileOptions, refuse_options_if_set
from posthoc.hypotheses import is_default_index, labels_as_text, warn_as_interpretation_caveat
from posthoc.io import (
    POSITION_HEADING,
    NameMatcher,
    ReadOptions,
    UnmatchedSamplesError,
    check_and_flag_listed_samples,
    find_layers_with_counts,
    is_single_cell_path,
    match_files_to_samples,
    read_matrix,
    read_per_sample_count_files,
    read_single_cell_matrix,
    replace_folders_with_abundance_files,
)
from posthoc.neuro._internal import image_stem, is_loaded_image, read_subject_maps
from posthoc.samples import (
    Matrix,
    add_name_part_columns,
    as_matrix,
    length_scaled_counts,
    map_hypotheses_to_single_genes,
    sum_transcripts_by_gene,
)

SAMPLE_NAME_COLUMN = "sample"  # in an option, this means the samples' names, whatever their heading
_BIDS_SUBJECT = re.compile(r"(?:^|[/_])sub-([a-zA-Z0-9]+)")


def read_measurements(
    data: InputData,
    samples: pd.Index | None,
    design_options: DesignOptions,
    file_options: FileOptions,
    matcher: NameMatcher,
) -> Matrix:
    """Read the samples × hypotheses matrix from images, files or an object in memory.

    `samples` are the names in the sheet, if there is one.
    """
    paths = data.paths
    if data.images:
        refuse_options_if_set(
            "does not apply to images",
            samples_in=design_options.samples_in,
            layer=design_options.layer,
        )
        are_subjects = samples is not None or design_options.null_value is not None
        X, names = read_subject_maps(
            data.images,
            design_options.mask,
            design_options.sub_brick,
            design_options.mesh,
            are_subjects,
        )
        X = replace(X, steps=(*data.steps, *X.steps))
        if data.in_memory is not None:  # images are named by their files, if all came from such
            image_files = [
                image.get_filename() if is_loaded_image(image) else str(image)
                for image in data.in_memory
            ]
            names = image_files if all(image_files) else []
        named = _name_samples_from_files(X, names, samples, design_options)
        # A fitted model has paired its maps with its design, whatever their order.
        return replace(named, caveats=X.caveats) if data.is_from_nilearn else named
    refuse_options_if_set(
        "applies only to images",
        mask=design_options.mask,
        mesh=design_options.mesh,
        sub_brick=design_options.sub_brick,
    )
    if data.in_memory is not None:
        return _matrix_from_memory(data, samples, design_options)
    if len(paths := replace_folders_with_abundance_files(paths)) > 1:
        refuse_options_if_set(
            "does not apply to one file a sample",
            samples_in=design_options.samples_in,
            layer=design_options.layer,
        )
        return _name_samples_from_files(
            _matrix_from_sample_files(paths, design_options, file_options, matcher),
            list(map(str, paths)),
            samples,
            design_options,
        )
    if is_single_cell_path(paths[0]):
        refuse_options_if_set("does not apply to this format", samples_in=design_options.samples_in)
        X = read_single_cell_matrix(paths[0], design_options.layer)
        if samples is not None and X.samples is not None and samples.name != POSITION_HEADING:
            check_and_flag_listed_samples(
                str(paths[0]), X.samples, samples, design_options.only_listed
            )
        return X
    refuse_options_if_set("applies only to .h5ad files", layer=design_options.layer)
    options = {
        "samples_in": design_options.samples_in,
        "only_listed": design_options.only_listed,
        **vars(file_options),
    }
    return as_matrix(read_matrix(paths[0], samples, **options))


def _matrix_from_memory(
    data: InputData, samples: pd.Index | None, design_options: DesignOptions
) -> Matrix:
    """Return the matrix of an object in memory, from the requested layer.

    Its samples are checked against `samples`, the names in the sheet.
    """
    if design_options.samples_in is not None:
        check_choice(design_options.samples_in, option("samples_in"), ("rows", "columns"))
    X = data.to_matrix(
        samples, design_options.samples_in, design_options.only_listed, design_options.layer
    )
    if design_options.layer is not None:
        layers = getattr(data.in_memory, "layers", {})
        if (
            design_options.layer == "raw"
            and "raw" not in layers
            and getattr(data.in_memory, "raw", None)
        ):
            raw = data.in_memory.raw
            X = replace(X, data=as_matrix(raw.X).data, labels=raw.var_names.copy())
        else:
            names = [name for name in layers if name is not None]
            X = replace(
                X, data=as_matrix(layers[_check_layer_name(design_options.layer, names)]).data
            )
    elif hasattr(data.in_memory, "layers"):
        X = replace(X, count_layers=find_layers_with_counts(data.in_memory))
    if samples is None or samples.name == POSITION_HEADING:
        return X
    # Rows without names, or with only numbers that the sheet lacks, follow the sheet's order.
    if X.samples is None or (
        is_default_index(X.samples) and not samples.isin(X.samples.astype(str)).any()
    ):
        return _name_samples_in_sheet_order(X, samples, "rows")
    X = replace(X, samples=labels_as_text(X.samples))
    check_and_flag_listed_samples("the matrix", X.samples, samples, design_options.only_listed)
    return X


def _check_layer_name(name: str, layers: list[str]) -> str:
    """Return the name, or refuse it if it is none of these layers."""
    if name not in layers:
        raise InputError(
            f"there is no layer {name!r}; the layers: {quote_examples(layers) or 'none'}"
        )
    return name


def _name_samples_in_sheet_order(X: Matrix, samples: pd.Index, noun: str) -> Matrix:
    """Give X's samples the sheet's names by position, and refuse a sheet of another length.

    `noun` is what messages call the samples, such as "maps".
    """
    if len(samples) != X.shape[0]:
        raise InputError(f"there are {X.shape[0]} {noun}, but {len(samples)} samples in the sheet")
    log_note(f"the {noun} are taken in the order of the sample sheet")
    return X if samples.name == POSITION_HEADING else replace(X, samples=samples)


def _matrix_from_sample_files(
    paths: list[Path],
    design_options: DesignOptions,
    file_options: FileOptions,
    matcher: NameMatcher,
) -> Matrix:
    """Read one file per sample into a matrix, summing transcripts by gene if an ID map is given."""
    contents = read_per_sample_count_files(paths, ReadOptions(**vars(file_options)))
    values, X = contents.values, Matrix(contents.values[..., 0], labels=contents.rows)
    # `values` is samples × rows × quantities. One quantity means plain counts or measurements.
    if values.shape[2] == 1:
        return X
    if contents.are_transcripts and matcher.id_map is not None:
        pairs = matcher.hypothesis_positions_and_genes(contents.rows.to_numpy(object))
        gene, left_out_message = map_hypotheses_to_single_genes(
            len(contents.rows), *pairs, "the sum of its transcripts"
        )
        codes, genes = pd.factorize(gene)
        values = sum_transcripts_by_gene(values[:, gene.index], codes)
        X = X.leaving_out(left_out_message).after(
            "Transcripts were summed by gene.", labels=genes.rename("gene"), is_by_gene=True
        )
    elif contents.are_transcripts:
        log_note(f"each transcript is a hypothesis; {option('id_map')} with their genes sums them")
    if (
        design_options.values == "counts"
    ):  # as for 3′ libraries, whose counts do not grow with length
        return replace(X, data=values[..., 0])
    step = "Estimated counts were scaled to each row's mean effective length (lengthScaledTPM)."
    return X.after(step, data=length_scaled_counts(values), kind="estimated-counts")


def _name_samples_from_files(
    X: Matrix, files: list[str], samples: pd.Index | None, design_options: DesignOptions
) -> Matrix:
    """Return X with its samples named after their files, or after the sheet's `samples`.

    With one file a sample, the files are matched to the sheet by name. If the sheet has no names,
    or the samples are volumes of a 4D image, they are matched by order.
    """
    if len(files) == X.shape[0]:
        X = replace(
            X, sheet=add_name_part_columns(pd.DataFrame(index=range(len(files))), files, "path")
        )
    if samples is not None and len(files) == X.shape[0] and samples.name != POSITION_HEADING:
        return replace(X, samples=_sheet_sample_names_for_files(files, samples, design_options))
    if len(files) == X.shape[0]:
        X = replace(X, samples=_shortest_unique_paths(files))
    if samples is None:
        return X
    if len(files) == X.shape[0] and (pair := _find_misordered_file_pair(files)) is not None:
        text = (
            f"the design follows the order of the files, in which {pair[0]} comes before "
            f"{pair[1]}, as the shell sorts them. If the design's rows follow the numbers, the "
            "samples have the wrong labels: list the files in that order, or pad their numbers "
            "with zeros"
        )
        X = replace(X, caveats=(*X.caveats, warn_as_interpretation_caveat(text)))
    return _name_samples_in_sheet_order(X, samples, "maps")


def _shortest_unique_paths(files: list[str]) -> pd.Index | None:
    """Return the files' names with as many folders as tell them apart, or None if one repeats."""
    paths = [Path(file).parts for file in files]
    for depth in range(1, max(map(len, paths)) + 1):
        if (names := pd.Index([Path(*parts[-depth:]).as_posix() for parts in paths])).is_unique:
            return names
    return None


def _find_misordered_file_pair(files: list[str]) -> tuple[str, str] | None:
    """Return the first adjacent files that are sorted as text but not by number, or None.

    An example is sub-10 before sub-2.
    """
    pairs = (
        pair
        for pair in itertools.pairwise(files)
        if natural_sort_key(pair[0]) > natural_sort_key(pair[1])
    )
    in_text_order = (pair for pair in pairs if pair[0] < pair[1])
    return next(in_text_order, None)


def _bids_subject(file: str) -> str | None:
    """Return the last BIDS subject in a path, such as "01" for sub-01, or None."""
    subjects = _BIDS_SUBJECT.findall(Path(file).as_posix())
    return subjects[-1] if subjects else None


def _possible_sample_names_of_files(files: list[str]) -> list[pd.Index]:
    """Return the ways in which a sheet may name these files: by path, stem, folder and so on.

    Each way is an index with a name for every file. Ways that repeat a name are left out.
    """
    paths, subjects = list(map(Path, files)), list(map(_bids_subject, files))
    spellings = [
        files,
        [path.name for path in paths],
        list(map(image_stem, files)),
        [path.name.partition(".")[0] for path in paths],
        [path.parent.name for path in paths],
        [f"sub-{subject}" for subject in subjects],
        list(map(str, subjects)),
    ]
    return [names for names in map(pd.Index, spellings) if names.is_unique]


def _sheet_sample_names_for_files(
    files: list[str], samples: pd.Index, design_options: DesignOptions
) -> pd.Index:
    """Return the name in the sheet of each file's sample.

    A file matches by its path, its name with any extension or none, the start of its name, its
    folder or its BIDS subject.
    """
    by_stem = {image_stem(name): name for name in samples if Path(name).name == name}
    names = []
    for file, start in zip(files, match_files_to_samples(files, samples), strict=True):
        # An Analyze image is a pair of files, .hdr and .img, and the sheet may name either.
        companion_file = str(Path(file).with_suffix(".img" if file.endswith(".hdr") else ".hdr"))
        subject = _bids_subject(file)
        spellings: tuple[str | None, ...]
        spellings = (
            file,
            companion_file,
            by_stem.get(image_stem(file)),
            start,
            f"sub-{subject}",
            subject,
        )
        spellings += (subject and subject.lstrip("0"),)
        names.append(
            next((name for name in spellings if name is not None and name in samples), None)
        )
    if not any(names):
        raise UnmatchedSamplesError.with_candidate_names(
            f"the sample sheet ({quote_examples(samples, 3)}) must name each file by its name, "
            f"such as {Path(files[0]).name!r}, or by its folder or subject; "
            f"{option('sample_column')} picks its column",
            _possible_sample_names_of_files(files),
        )
    unknown = [file for file, name in zip(files, names, strict=True) if name is None]
    if unknown and not design_options.only_listed:
        raise UnmatchedSamplesError.with_candidate_names(
            f"the files {quote_examples(unknown)} are missing from the sample sheet; "
            f"{option('only_listed', True)} leaves them out",
            _possible_sample_names_of_files(files),
        )
    matched = pd.Index([name or file for file, name in zip(files, names, strict=True)])
    if not (matched.is_unique or design_options.pseudobulk):
        raise InputError(
            f"several files match {quote_examples(matched[matched.duplicated()].unique())} in the "
            "sample sheet; give one a sample, list their paths in it, or merge them with "
            + option("pseudobulk", str(samples.name or SAMPLE_NAME_COLUMN))
        )
    if len(absent := samples.difference(matched)):
        warn(f"the sample sheet lists {quote_examples(absent)}, of which there is no file")
    return matched
