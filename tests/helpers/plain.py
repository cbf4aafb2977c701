"""The definitions, written as plainly as possible. Fast paths are tested against these."""

import math
from collections import Counter
from fractions import Fraction
from itertools import combinations

import numpy as np
from scipy import interpolate, optimize, special, stats


def subsets(members):
    members = sorted(members)
    return [frozenset(c) for size in range(len(members) + 1) for c in combinations(members, size)]


def v_star(S, family):
    """`family` is a list of (region, zeta)."""
    return max(len(A) for A in subsets(S) if all(len(A & R) <= zeta for R, zeta in family))


def v_bar(S, family):
    return min([len(S)] + [len(S - R) + zeta for R, zeta in family])


def v_tilde(S, family):
    outside = S.difference(*(R for R, _ in family))
    return min(len(S), len(outside) + sum(min(len(S & R), zeta) for R, zeta in family))


def threshold_regions(p, thresholds):
    return [({i for i, x in enumerate(p) if x <= t}, k) for k, t in enumerate(thresholds)]


def harmonic(s):
    return sum(1 / k for k in range(1, s + 1))


def fraction_of(alpha, k, scale):
    return alpha if k == scale else alpha * k / scale


def local_rejects(name, p, alpha):
    p, s = sorted(p), len(p)
    if name == "bonferroni":
        return p[0] <= alpha / s
    if name == "fisher":
        return p[0] == 0 or (p[0] if s == 1 else stats.combine_pvalues(p).pvalue) <= alpha
    scale = s if name == "simes" else s * harmonic(s)
    return any(x <= fraction_of(alpha, k, scale) for k, x in enumerate(p, 1))


def closure(name, p, alpha):
    """(I, |I| - 1) for every intersection that closed testing rejects."""
    sets = subsets(range(len(p)))[1:]
    kept = [J for J in sets if not local_rejects(name, [p[i] for i in J], alpha)]
    return [(J, len(J) - 1) for J in sets if not any(J <= K for K in kept)]


def dkw_zeta(p, level):
    c, p = math.sqrt(math.log(1 / level) / 2), np.asarray(p)
    bounds = [
        (c / (2 * (1 - t)) + math.sqrt(c**2 / (4 * (1 - t) ** 2) + (p > t).sum() / (1 - t))) ** 2
        for t in [0, *p[p < 1]]
    ]
    return min(len(p), math.floor(min(bounds)))


def linear_inverse(p, k, m):
    return p * m / k


def balanced_inverse(p, k, m):
    return p * m * (k + 3) ** 2 / k**3


def beta_inverse(p, k, m):
    return special.betainc(k, m - k + 1, p)


def calibrated_lambda(null_p, alpha, inverse=linear_inverse, k_max=None, step_down=False):
    """`null_p` is B x m, with the observed p-values first."""
    size, m = null_p.shape
    kept = np.ones(m, bool)
    while True:
        ranked = np.sort(null_p[:, kept], axis=1)[:, :k_max]
        pivots = inverse(ranked, np.arange(1, ranked.shape[1] + 1), m).min(axis=1)
        lambda_ = np.sort(pivots)[math.floor(Fraction(str(alpha)) * size)]
        still = kept & (inverse(null_p[0], np.ones(m, int), m) >= lambda_ * (1 - 1e-11))
        if not step_down or not still.any() or (still == kept).all():
            return lambda_
        kept = still


def log_cpm(y, min_samples):
    """The genes kept, and their values."""
    sizes = y.sum(axis=1)
    least = min_samples if min_samples <= 10 else 10 + 0.7 * (min_samples - 10)
    cut_off = Fraction(10) / Fraction(np.median(sizes))
    kept = [
        j
        for j, gene in enumerate(y.T.tolist())
        if sum(gene) >= 15
        and sum(c >= cut_off * int(N) for c, N in zip(gene, sizes, strict=True)) >= least
    ]
    y = y[:, kept]
    sizes, factors = y.sum(axis=1), []
    quartiles = [np.quantile(row, 0.75) / row.sum() for row in y]
    r = np.argmin(np.abs(quartiles - np.mean(quartiles)))
    for own, N in zip(y, sizes, strict=True):
        a, b = (row[(own > 0) & (y[r] > 0)] for row in (own, y[r]))
        M, A = np.log2((a / N) / (b / sizes[r])), np.log2(a / N) + np.log2(b / sizes[r])
        inside = np.ones(len(M), bool)
        for values, trim in ((M, 0.3), (A, 0.05)):
            cut, ranks = math.floor(trim * len(M)), stats.rankdata(values)
            inside &= (cut + 1 <= ranks) & (ranks <= len(M) - cut)
        weights = inside / (1 / a - 1 / N + 1 / b - 1 / sizes[r])
        factors.append(2 ** (weights @ M / weights.sum()) if M.any() else 1)
    L = (sizes * np.array(factors) / stats.gmean(factors))[:, None]
    return kept, np.log2(1e6 * (y + 2 * L / L.mean()) / (L + 4 * L / L.mean()))


def moderated_pvalues(X, design, q, blocks, trend, rows):
    """Draws x hypotheses, for the first q columns of the design, with the prior held fixed."""
    dummies = np.eye(blocks.max() + 1)[blocks]

    def residuals(Y, columns):
        D = np.column_stack([columns, dummies])
        return Y - D @ np.linalg.lstsq(D, Y)[0]

    d, mean = len(X) - design.shape[1] - dummies.shape[1], X.mean(axis=0)
    e = np.log((residuals(X, design) ** 2).sum(axis=0) / d) - special.digamma(d / 2) + np.log(d / 2)
    basis = np.ones((len(e), 1))
    if trend:
        knots = np.quantile(mean, [0, 1 / 3, 2 / 3, 1])
        basis = interpolate.CubicSpline(knots, np.eye(4), bc_type="natural")(mean)
    mu = basis @ np.linalg.lstsq(basis, e)[0]
    excess = ((e - mu) ** 2).sum() / (len(e) - basis.shape[1]) - special.polygamma(1, d / 2)
    d0 = 1e9
    if excess > 0:
        d0 = optimize.brentq(lambda x: special.polygamma(1, x / 2) - excess, 1e-3, 1e9)
    prior, Y = np.exp(mu + special.digamma(d0 / 2) - np.log(d0 / 2)), residuals(X, design[:, q:])
    found = []
    for tested in residuals(design[:, :q], design[:, q:])[rows]:  # Smith's scheme
        D = np.column_stack([tested, design[:, q:]])
        full, null = ((residuals(Y, columns) ** 2).sum(axis=0) for columns in (D, D[:, q:]))
        found.append(stats.f.sf((null - full) / q / ((full + d0 * prior) / (d + d0)), q, d + d0))
    return np.array(found)


def step(p, critical, up):
    ranked = sorted(p)
    passes = [k for k in range(1, len(p) + 1) if ranked[k - 1] <= critical[k - 1]]
    if not up:
        passes = [k for at, k in enumerate(passes, 1) if k == at]
    return [bool(passes) and x <= critical[passes[-1] - 1] for x in p]


class Discrete:
    """The null distribution functions of a discrete test, and the procedures on them."""

    def __init__(self, test):
        self.m = len(test.pvalue)
        self.laws = [test.null_distribution(i) for i in range(self.m)]
        self.support = sorted({t for points, _ in self.laws for t in points})

    def F(self, t):
        return np.array([cdf[points <= t].max(initial=0) for points, cdf in self.laws])

    def odds(self, t, last):
        pairs = zip(self.F(t), self.F(last), strict=True)
        return np.array([0 if f == 0 else math.inf if g == 1 else f / (1 - g) for f, g in pairs])

    def top(self, values, k):
        return np.sort(values)[k - 1 :].sum()

    def last(self, total, limit, until=1):
        within = [t for t in self.support if t <= until and total(t) <= limit * (1 + 1e-12)]
        return max(within, default=0)

    def critical_value(self, method, k, alpha, lambda_=0.05):
        first = k if method.startswith("a") else 1
        if method == "heyse":
            return self.last(lambda t: self.F(t).sum(), alpha * k)
        if method == "dbr":
            until = self.last(lambda t: self.F(t).max(), lambda_, lambda_ * (1 + 1e-12))
            return self.last(lambda t: self.top(self.F(t), k), alpha * k * (1 - lambda_), until)
        if method.endswith("sd"):
            return self.last(lambda t: self.top(self.odds(t, t), first), alpha * k)
        end = self.last(lambda t: self.odds(t, t).sum(), alpha * self.m)
        if k == self.m:
            return end
        return self.last(lambda t: self.top(self.odds(t, end), first), alpha * k, end)

    def fdr_bound(self, critical, up):
        ranks = range(1, self.m + 1)
        separate = np.max([self.F(critical[k - 1]) / k for k in ranks], axis=0).sum()
        joint = max(
            self.top(self.odds(critical[k - 1], critical[-1 if up else k - 1]), k) / k
            for k in ranks
        )
        return min(separate, joint)


def rational_dbh_su(pairs, n, alpha=Fraction(1, 20)):
    """DBH-SU on two-sided Fisher tests of the successes in two groups of n, with no rounding."""
    m, totals, laws = len(pairs), Counter(map(sum, pairs)), {}
    for total in totals:
        ways = [math.comb(n, a) * math.comb(n, total - a) for a in range(total + 1)]
        laws[total] = [Fraction(sum(v for v in ways if v <= w), sum(ways)) for w in ways]
    support = sorted({0}.union(*laws.values()) - {1})
    F = {t: {s: max(p for p in [0, *laws[s]] if p <= t) for s in laws} for t in support}

    def odds(t, last):
        return sum(count * Fraction(F[t][s]) / (1 - F[last][s]) for s, count in totals.items())

    last = max(t for t in support if odds(t, t) <= alpha * m)
    least_rank = {t: math.ceil(odds(t, last) / alpha) for t in support if t <= last}
    critical = [[t for t in least_rank if least_rank[t] <= k][-1] for k in range(1, m + 1)]
    return step([laws[a + c][a] for a, c in pairs], critical, up=True)


def bootstrap_pvalues(X, in_first, draws, alternative):
    """Draws × hypotheses: Welch's test on shrunken variances; the first draw is the data."""
    groups = in_first, ~in_first
    priors = [np.median(X[group].var(axis=0, ddof=1)) for group in groups]
    residuals = np.empty(X.shape)
    for group in groups:
        residuals[group] = (X[group] - X[group].mean(axis=0)) * np.sqrt(
            group.sum() / (group.sum() - 1)
        )
    found = []
    for data in [X, *(residuals[row] for row in draws[1:])]:
        df = [group.sum() - 1 + 4 for group in groups]
        parts = [
            (data[group].var(axis=0) * group.sum() + 4 * prior) / own / group.sum()
            for group, prior, own in zip(groups, priors, df, strict=True)
        ]
        t = (data[in_first].mean(axis=0) - data[~in_first].mean(axis=0)) / np.sqrt(sum(parts))
        law = stats.t(sum(parts) ** 2 / (parts[0] ** 2 / df[0] + parts[1] ** 2 / df[1]))
        found.append(2 * law.sf(abs(t)) if alternative == "two-sided" else law.cdf(t))
    return np.array(found)


def beyond_pvalues(effects, se, df, size, side):
    towards = {"up": effects, "down": -effects, "both": np.abs(effects)}[side]
    return np.minimum(1, 2 * stats.t.sf((towards - size) / se, df))


def least_by_thresholds(p, thresholds):
    return max([0, *((p <= t).sum() - k for k, t in enumerate(thresholds))])


def smith_pvalues(Y, tested, others, draws):
    """Draws x hypotheses. Each draw moves the tested columns less the others, and fits again."""
    left = tested - others @ np.linalg.lstsq(others, tested)[0] if others.size else tested

    def unexplained(design):
        return ((Y - design @ np.linalg.lstsq(design, Y)[0]) ** 2).sum(axis=0)

    q, df = tested.shape[1], len(Y) - np.linalg.matrix_rank(np.hstack([tested, others]))
    without, rows = unexplained(others) if others.size else (Y**2).sum(axis=0), []
    for draw in draws:
        moved = left * draw[:, None] if (np.abs(draw) == 1).all() else left[draw]
        within = unexplained(np.hstack([moved, others]))
        rows.append(stats.f.sf((without - within) / q / (within / df), q, df))
    return np.array(rows)


def weighted_fit(y, design, weights):
    """The coefficients, the weighted residuals and the rank, on the samples that have a value."""
    known = ~np.isnan(y)
    roots = np.sqrt(weights[known])
    scaled = design[known] * roots[:, None]
    coefficients, _, rank, _ = np.linalg.lstsq(scaled, y[known] * roots, rcond=1e-9)
    return coefficients, y[known] * roots - scaled @ coefficients, rank


def sample_weights(Y, others):
    """Three rounds on the fit without the tested variable, at mean 1."""
    weights = np.ones(len(Y))
    for _ in range(3):
        squares, freedom = np.zeros((2, len(Y)))
        for y in Y.T:
            known, residuals = ~np.isnan(y), weighted_fit(y, others, weights)[1]
            scaled = others[known] * np.sqrt(weights[known])[:, None]
            squares[known] += residuals**2 / np.mean(residuals**2)
            freedom[known] += 1 - np.diag(scaled @ np.linalg.pinv(scaled, 1e-9))
        weights = weights / (squares / freedom)
    return weights / weights.mean()


def weighted_pvalues(Y, tested, others, weights, draws, prior=(0, 0)):
    """Draws x hypotheses, each row on its own samples. `prior` is d0 and each s0²."""
    q, (d0, s0), rows = tested.shape[1], prior, []
    centred = {
        is_flip: tested
        - others @ np.column_stack([weighted_fit(x, others, w)[0] for x in tested.T])
        for is_flip, w in ((True, weights), (False, np.ones(len(Y))))
    }
    for draw in draws:
        is_flip = bool((np.abs(draw) == 1).all())
        moved, row = centred[True] * draw[:, None] if is_flip else centred[False][draw], []
        for y, own in zip(Y.T, np.broadcast_to(s0, Y.shape[1]), strict=True):
            _, without, rank = weighted_fit(y, others, weights)
            _, within, more = weighted_fit(y, np.hstack([moved, others]), weights)
            df = len(within) - more
            variance = (within @ within + d0 * own) / (df + d0)
            f = (without @ without - within @ within) / q / variance
            row.append(stats.f.sf(f, q, df + d0) if more == rank + q else 1.0)
        rows.append(row)
    return np.array(rows)


def constant_prior(Y, design, weights):
    """d0 and s0² by Smyth's moments, each row on its own degrees of freedom."""
    fits = [weighted_fit(y, design, weights) for y in Y.T]
    df = np.array([len(residuals) - rank for _, residuals, rank in fits])
    logs = np.log([own[1] @ own[1] for own in fits] / df) - special.digamma(df / 2) + np.log(df / 2)
    left = logs.var(ddof=1) - special.polygamma(1, df / 2).mean()
    half = optimize.brentq(lambda x: special.polygamma(1, x) - left, 1e-3, 1e7, xtol=1e-13)
    return 2 * half, np.exp(logs.mean() + special.digamma(half) - np.log(half))


def regional_thresholds(lambda_, size):
    return [min(0.05, lambda_ * k**3 / (500 * (k + 10) ** 2)) for k in range(1, size + 1)]


def regional_lambda(null_p, regions, alpha):
    """One λ for the thresholds inside all the regions, from draws × hypotheses of p-values."""

    def pivot(p):
        ranked = (enumerate(sorted(p[i] for i in R), 1) for R in regions)
        terms = (x * 500 * (k + 10) ** 2 / k**3 for own in ranked for k, x in own if x < 0.05)
        return min(terms, default=math.inf)

    return sorted(map(pivot, null_p))[math.floor(Fraction(str(alpha)) * len(null_p))]


def regional_family(p, regions, lambda_):
    """The regions R_{a,k} with their ζ. A p-value within rounding of a threshold is outside it."""
    return [
        (frozenset(i for i in R if p[i] < t * (1 - 1e-10)), k)
        for R in regions
        for k, t in enumerate(regional_thresholds(lambda_, len(R)))
    ]
