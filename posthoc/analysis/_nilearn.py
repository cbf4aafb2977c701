"""Translate a fitted second-level model of nilearn into the equivalent maps and options."""

from typing import Any

import numpy as np
import pandas as pd

from posthoc._errors import InputError, log_note, quote_examples
from posthoc._remedies import option
from posthoc.neuro._internal import (
    apply_model_masker,
    needs_first_level_contrast,
    subject_effect_maps_of_model,
)
from posthoc.stats import INTERCEPT, parse_weight_vector, parse_weighted_sum, spans_a_constant


def is_nilearn_model(data: object) -> bool:
    """Return whether this is one of nilearn's models, without importing nilearn."""
    return type(data).__module__.startswith("nilearn.glm")


def nilearn_maps_and_preprocessing_notes(
    model: Any, options: dict[str, Any]
) -> tuple[list[Any], tuple[str, ...]]:
    """Return a fitted model's subject maps, and sentences on how nilearn preprocessed them.

    The model's design and mask are added to `options`, in place.
    """
    if getattr(model, "second_level_input_", None) is None:
        raise InputError(
            f"this {type(model).__name__} does not hold one map for each subject. Pass a fitted "
            "SecondLevelModel, a list of the subjects' effect maps from compute_contrast(..., "
            "output_type='effect_size'), or one z map"
        )
    design = model.design_matrix_.reset_index(drop=True).rename(columns=str)
    first_level = None
    if needs_first_level_contrast(model):
        first_level = _pop_first_level_contrast(design, options)
    maps, steps = apply_model_masker(model, subject_effect_maps_of_model(model, first_level))
    options.setdefault("mask", model.masker_.mask_img_)
    _add_design_to_options(design, options)
    return maps, steps


def _as_text_list(value: object) -> list[str]:
    """Return an option's value, which may be None, one item or several, as a list of texts."""
    if value is None:
        return []
    return list(map(str, value if isinstance(value, list | tuple) else [value]))


def _pop_first_level_contrast(design: pd.DataFrame, options: dict[str, Any]) -> Any:
    """Remove the first-level (within-subject) contrast from the options, and return it or None.

    It is the option `sub_brick`, if that is given. Otherwise it is the option `contrast`, if the
    design has only one column and the contrast does not refer to that column: such a design needs
    no second-level contrast.
    """
    if (sub_brick := options.pop("sub_brick", None)) is not None:
        return sub_brick
    texts = _as_text_list(options.get("contrast"))
    may_be_first_level = design.shape[1] == 1 and len(texts) == 1 and texts != [INTERCEPT]
    if may_be_first_level and not _is_contrast_of_design_columns(texts[0], design):
        del options["contrast"]
        return texts[0]
    return None


def _is_contrast_of_design_columns(text: str, design: pd.DataFrame) -> bool:
    """Return whether the text is a column's name, a weighted sum of columns, or a weight vector."""
    return text in design or bool(
        parse_weight_vector(text) or parse_weighted_sum(text, list(design))
    )


def _add_design_to_options(design: pd.DataFrame, options: dict[str, Any]) -> None:
    """Put the design into the options, as a sheet with a formula or as a design matrix."""
    varying = design.loc[:, design.nunique() > 1]
    constants, texts = design.columns.drop(varying.columns), _as_text_list(options.get("contrast"))
    # With centred covariates, nilearn's constant is the mean that we call Intercept.
    are_centred = np.allclose(
        varying.mean(), 0, atol=1e-6 * varying.std().to_numpy().max(initial=0)
    )
    are_ones = bool((design[constants] == 1).all(axis=None))
    if are_centred and are_ones and all(text in design for text in texts):
        texts = [INTERCEPT if text in constants else text for text in texts]
        options["contrast"] = texts or None
    # A design of ones alone is the one-sample test, which needs no sheet.
    if varying.empty and are_ones and texts in ([], [INTERCEPT], ["[1]"]):
        options["contrast"] = None
    elif options.get("formula") is not None or options.get("samples") is not None:
        options.setdefault("samples", varying)  # the user's own model takes the place of nilearn's
        log_note(
            f"the design is the one given, and not the model's own: {quote_examples(design, 8)}"
        )
    elif options.get("group") is not None:
        options["samples"] = varying
        _add_other_columns_as_covariates(varying, options)
    elif not spans_a_constant(design.to_numpy(float)):
        raise InputError(
            f"the model's columns {quote_examples(design, 8)} hold no constant, which permutation "
            "needs. Add a column of ones and fit it again"
        )
    elif (
        len(constants)
        and not varying.empty
        and not any(
            text not in varying and _is_contrast_of_design_columns(text, design) for text in texts
        )
    ):
        # No contrast needs the constant column, so a formula of the other columns serves.
        options["samples"] = varying
        options["formula"] = "~ " + " + ".join(f"`{name}`" for name in varying)
    elif texts:
        options["samples"] = design  # read as a design matrix, with contrasts on its columns
    else:
        raise InputError(
            f"the model has the columns {quote_examples(design, 8)}, so say what to test with "
            f"{option('contrast')}, as you would in nilearn"
        )


def _add_other_columns_as_covariates(regressors: pd.DataFrame, options: dict[str, Any]) -> None:
    """Add the design's unused columns to the option `covariate`, except for collinear ones.

    `regressors` holds the columns of the design that are not constant. A `group` that is the dummy
    of a factor with over two levels is refused, as is a rank test that would need covariates.
    """
    role_columns = [options.get(keyword) for keyword in ("group", "pair", "block", "per")]
    kept = [
        str(name)
        for name in (*role_columns, *_as_text_list(options.get("factor")))
        if name in regressors
    ]
    covariates = _as_text_list(options.get("covariate"))

    def correlation_rank(columns: list[str]) -> int:
        """Return the rank of these columns' correlation matrix."""
        return int(np.linalg.matrix_rank(np.corrcoef(regressors[columns].T.astype(float)), 1e-9))

    group = options["group"]
    if group in regressors and _is_dummy_of_multilevel_factor(regressors, group):
        raise InputError(
            f"{group} is one of several groups in the model's columns, so it does not say what to "
            f"compare it with. Give that as {option('contrast')}, such as '{group} - other'"
        )
    for name in regressors.columns.drop(kept):
        if name not in covariates and (
            not kept or correlation_rank([*kept, name]) > correlation_rank(kept)
        ):
            covariates.append(name)
            kept.append(name)
    if covariates and options.get("statistic") == "wilcoxon":
        raise InputError(
            f"a rank test cannot allow for the model's columns {quote_examples(covariates)}"
        )
    options["covariate"] = covariates or None


def _is_dummy_of_multilevel_factor(regressors: pd.DataFrame, group: str) -> bool:
    """Return whether the column `group` seems to be one dummy of a factor with over two levels.

    Such a column is a linear function of the others, but perfectly correlated with none of them.
    """
    column, others = regressors[group].astype(float), regressors.drop(columns=group).astype(float)
    design = np.column_stack([np.ones(len(column)), others])
    is_collinear = np.allclose(design @ np.linalg.lstsq(design, column)[0], column)
    return is_collinear and not np.isclose(others.corrwith(column).abs(), 1).any()
