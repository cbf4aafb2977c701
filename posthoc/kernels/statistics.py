"""Exact test statistics.

Each kernel takes `values` (hypotheses × samples) and the draws of the null (draws × samples), and
evaluates the pairs (`draw_ids[i]`, `hypothesis_ids[i]`). The observed statistic is the same kernel
on the identity, so it equals its own resampled value to the bit, on any number of threads or
machines.
"""

import math

import numpy as np

from posthoc._types import Array
from posthoc.kernels._jit import compile_kernel

# A sum of squares under this is taken for 0. The rows have length 1, so it is a residual of 1e-12,
# which is judged to be rounding error.
_NEGLIGIBLE_SQUARES = 1e-24


def group_means_and_centred_squares(
    values: Array, samples_by_group: Array, n1: int, draw_ids: Array, hypothesis_ids: Array
) -> Array:
    """Return each of two groups' mean and centred sum of squares, under permuted labels.

    - `values` (hypotheses × samples): the data.
    - `samples_by_group` (draws × samples): in each draw, the `n1` samples of the first group and
      then the others.
    - `draw_ids`, `hypothesis_ids` (pairs): the draw and the hypothesis of each pair to evaluate.

    The result is 2 groups × 3 × pairs. A group's rows are a shift, the mean less the shift, and the
    sum of squares. The shift is the group's first value, which keeps the sums small.
    """
    moments = np.empty((2, 3, len(draw_ids)))
    _fill_group_mean_and_squares(
        values, samples_by_group, 0, n1, draw_ids, hypothesis_ids, moments[0]
    )
    _fill_group_mean_and_squares(
        values,
        samples_by_group,
        n1,
        samples_by_group.shape[1],
        draw_ids,
        hypothesis_ids,
        moments[1],
    )
    return moments


def two_sample_t_and_df(
    values: Array,
    samples_by_group: Array,
    n1: int,
    pooled: bool,
    draw_ids: Array,
    hypothesis_ids: Array,
) -> tuple[Array, Array]:
    """Return the two-sample t and its degrees of freedom, for pairs of a draw and a hypothesis.

    It is Student's t if `pooled`, and otherwise Welch's.

    - `values` (hypotheses × samples): the data.
    - `samples_by_group` (draws × samples): in each draw, the `n1` samples of the first group and
      then the others.
    - `draw_ids`, `hypothesis_ids` (pairs): the draw and the hypothesis of each pair to evaluate.
    """
    first, second = group_means_and_centred_squares(
        values, samples_by_group, n1, draw_ids, hypothesis_ids
    )
    n0 = samples_by_group.shape[1] - n1
    df = np.full(len(draw_ids), n1 + n0 - 2.0)
    with np.errstate(all="ignore"):
        if pooled:
            variance = (first[2] + second[2]) / df * (1 / n1 + 1 / n0)
        else:
            part1, part0 = first[2] / (n1 * (n1 - 1)), second[2] / (n0 * (n0 - 1))
            variance = part1 + part0
            # This is the Welch-Satterthwaite formula. With no variance, Student's df stays.
            inverse_df = (part1 / variance) ** 2 / (n1 - 1) + (part0 / variance) ** 2 / (n0 - 1)
            np.divide(1, inverse_df, out=df, where=variance > 0)
        # The shifts are subtracted apart from the rest, so a large common level costs no digits.
        return ((first[0] - second[0]) + (first[1] - second[1])) / np.sqrt(variance), df


@compile_kernel
def _fill_group_mean_and_squares(
    values: Array,
    samples_by_group: Array,
    start: int,
    stop: int,
    draw_ids: Array,
    hypothesis_ids: Array,
    out: Array,
) -> None:
    """Fill `out` with one group's mean and centred sum of squares, under permuted labels.

    - `values` (hypotheses × samples): the data.
    - `samples_by_group` (draws × samples): in draw b, the group is the samples
      `samples_by_group[b, start:stop]`.
    - `draw_ids`, `hypothesis_ids` (pairs): the draw and the hypothesis of each pair to evaluate.
    - `out` (3 × pairs): gets a shift, the mean less the shift, and the centred sum of squares,
      which is exactly 0 for a constant.
    """
    for at in range(draw_ids.shape[0]):
        b, j = draw_ids[at], hypothesis_ids[at]
        # Sums about the group's first value avoid cancellation when the mean is large.
        shift, total, squares = values[j, samples_by_group[b, start]], 0.0, 0.0
        for i in range(start, stop):
            deviation = values[j, samples_by_group[b, i]] - shift
            total += deviation
            squares += deviation * deviation
        mean = total / (stop - start)
        squares -= total * mean
        out[0, at] = shift
        out[1, at] = mean
        out[2, at] = 0.0 if squares < 0 else squares


def one_sample_t(values: Array, signs: Array, draw_ids: Array, hypothesis_ids: Array) -> Array:
    """Return the one-sample t of sign-flipped values, for pairs of a draw and a hypothesis.

    - `values` (hypotheses × samples): the data.
    - `signs` (draws × samples): the +1 or −1 by which each draw multiplies each sample.
    - `draw_ids`, `hypothesis_ids` (pairs): the draw and the hypothesis of each pair to evaluate.
    """
    t = np.empty(len(draw_ids))
    _fill_one_sample_t(values, signs, draw_ids, hypothesis_ids, t)
    return t


@compile_kernel
def _fill_one_sample_t(
    values: Array, signs: Array, draw_ids: Array, hypothesis_ids: Array, t: Array
) -> None:
    """Fill `t` with the one-sample t of sign-flipped values, for pairs of draw and hypothesis.

    - `values` (hypotheses × samples): the data.
    - `signs` (draws × samples): the +1 or −1 by which each draw multiplies each sample.
    - `draw_ids`, `hypothesis_ids` (pairs): the draw and the hypothesis of each pair to evaluate.
    - `t` (pairs): gets the statistics.
    """
    n = values.shape[1]
    for at in range(draw_ids.shape[0]):
        b, j = draw_ids[at], hypothesis_ids[at]
        # Sums about the first value avoid cancellation when the mean is large.
        shift, total, squares = values[j, 0] * signs[b, 0], 0.0, 0.0
        for i in range(n):
            deviation = values[j, i] * signs[b, i] - shift
            total += deviation
            squares += deviation * deviation
        squares -= total * total / n
        t[at] = (shift + total / n) / math.sqrt((0.0 if squares < 0 else squares) / (n * (n - 1)))


@compile_kernel
def first_group_sums(
    values: Array, samples_by_group: Array, n1: int, draw_ids: Array, hypothesis_ids: Array
) -> Array:
    """Return the sum of the first group's values, for each pair of a draw and a hypothesis.

    - `values` (hypotheses × samples): the data.
    - `samples_by_group` (draws × samples): in each draw, the `n1` samples of the first group and
      then the others.
    - `draw_ids`, `hypothesis_ids` (pairs): the draw and the hypothesis of each pair to evaluate.
    """
    sums = np.zeros(len(draw_ids))
    for at in range(len(draw_ids)):
        for i in samples_by_group[draw_ids[at], :n1]:
            sums[at] += values[hypothesis_ids[at], i]
    return sums


@compile_kernel
def centred_ranks(values: Array, order: Array) -> Array:
    """Return the mid-ranks of each row less their mean, in the shape of `values`.

    - `values` (hypotheses × samples): the data.
    - `order` (hypotheses × samples): the order that sorts each row.
    """
    n = values.shape[1]
    ranks = np.empty(values.shape)
    for j in range(len(values)):
        start = 0
        for stop in range(1, n + 1):
            if stop == n or values[j, order[j, stop]] != values[j, order[j, start]]:
                # Ties share the mid-rank (start + 1 + stop) / 2, and the mean is (n + 1) / 2.
                for at in range(start, stop):
                    ranks[j, order[j, at]] = (start + stop - n) / 2
                start = stop
    return ranks


@compile_kernel
def _project_out_permuted_vector(x: Array, basis: Array, k: int, permutation: Array) -> float:
    """Subtract from `x` its projection on the permuted `basis[k]`, and return the coefficient.

    - `x` (samples): is changed in place.
    - `basis` (vectors × samples): rows of length 1.
    - `permutation` (samples): `x[i]` is paired with `basis[k, permutation[i]]`.
    """
    coefficient = 0.0
    for i in range(len(x)):
        coefficient += basis[k, permutation[i]] * x[i]
    for i in range(len(x)):
        x[i] -= coefficient * basis[k, permutation[i]]
    return coefficient


@compile_kernel
def permuted_root_explained_ratios(
    values: Array,
    prior_squares: Array,
    basis: Array,
    n_tested: int,
    draws: Array,
    draw_ids: Array,
    hypothesis_ids: Array,
) -> Array:
    """Return sqrt(explained / residual sum of squares) of regressions on a permuted design.

    - `values` (hypotheses × samples): rows of length 1.
    - `prior_squares` (hypotheses): what is added to each residual sum of squares.
    - `basis` (vectors × samples): the orthonormal design. Its first `n_tested` vectors are under
      test, and the others are covariates.
    - `draws` (draws × samples): each draw's permutation of the samples.
    - `draw_ids`, `hypothesis_ids` (pairs): the draw and the hypothesis of each pair to evaluate.

    If one vector is tested, the ratio has the sign of the slope.
    """
    ratio = np.empty(len(draw_ids))
    residuals = np.empty(values.shape[1])
    for at in range(len(draw_ids)):
        for i in range(len(residuals)):
            residuals[i] = values[hypothesis_ids[at], i]
        explained_squares, coefficient = 0.0, 0.0
        # The covariates come out first, so the last coefficient is that of vector 0.
        for k in range(len(basis) - 1, -1, -1):
            coefficient = _project_out_permuted_vector(residuals, basis, k, draws[draw_ids[at]])
            if k < n_tested:
                explained_squares += coefficient * coefficient
        residual_squares = prior_squares[hypothesis_ids[at]]
        for i in range(len(residuals)):
            residual_squares += residuals[i] * residuals[i]
        if residual_squares < _NEGLIGIBLE_SQUARES:  # a perfect fit, but for rounding
            ratio[at] = np.inf if explained_squares > _NEGLIGIBLE_SQUARES else 0.0
        else:
            ratio[at] = math.sqrt(explained_squares / residual_squares)
        if n_tested == 1 and coefficient < 0:
            ratio[at] = -ratio[at]
    return ratio
