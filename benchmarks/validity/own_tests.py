"""Cox and logistic models of statsmodels through `stored_null`, on real noise.

Prints how often they and the score test err at α = 5%, and how closely the score test agrees with
Cox's model. It fails above 1.5 α. The expression is that of the leukemia patients, and the outcomes
are simulated.
"""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import statsmodels.api as sm
from scipy import stats
from threadpoolctl import threadpool_limits

import posthoc as ph
from benchmarks._noise import residual_noise

PATIENTS = 60
GENES, DRAWS = 8, 19  # for the models that are refitted; the level depends on neither


def patients(rng: np.random.Generator, genes: int | None) -> tuple[Any, Any, Any]:
    """Return expression, times and events. The first gene follows the hazard, and no other does.

    The genes are those that correlate best with a random one, or else all.
    """
    noise = residual_noise("leukemia")[0]
    noise = noise / noise.std(axis=0)
    nearest = np.argsort(-noise.T @ noise[:, rng.integers(noise.shape[1])])
    X, risk = (
        noise[rng.permutation(len(noise))[:PATIENTS]][:, nearest[:genes]],
        rng.normal(size=PATIENTS),
    )
    X[:, 0] += 2 * risk
    death, censoring = rng.exponential(np.exp(-risk)), rng.exponential(2, PATIENTS)
    return X, np.minimum(death, censoring), death <= censoring


def cox(X: Any, time: Any, event: Any) -> list[float]:
    return [sm.PHReg(time, gene[:, None], event).fit().pvalues[0] for gene in X.T]


def logistic(X: Any, time: Any, event: Any) -> list[float]:
    return [sm.Logit(event, sm.add_constant(gene)).fit(disp=0).pvalues[1] for gene in X.T]


def score_test(X: Any, time: Any, event: Any) -> Any:
    hazard = event / (time >= time[:, None]).sum(axis=1)
    return ph.correlation(X, event - (time <= time[:, None]) @ hazard)


def errs(model: str, seed: int) -> tuple[bool, bool]:
    """Return whether one study has a false claim, and whether it finds the true gene."""
    rng = np.random.default_rng(seed)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        if model == "score test":
            X, time, event = patients(rng, None)
            test = score_test(X, time, event)
            family = ph.calibrate(test, template="balanced", n_permutations=200, rng=rng, n_jobs=1)
        else:
            (X, time, event), fit = patients(rng, GENES), {"Cox": cox, "logistic": logistic}[model]
            draws = (fit(X[rng.permutation(PATIENTS)], time, event) for _ in range(DRAWS))
            family = ph.calibrate(ph.stored_null(fit(X, time, event), draws), n_jobs=1)
    return family.bound(range(1, X.shape[1])).min_true > 0, family.bound([0]).min_true > 0


def agreement() -> None:
    X, time, event = patients(np.random.default_rng(0), None)
    by_model, by_score = np.array(cox(X, time, event)), score_test(X, time, event).pvalue
    logs = np.log10([by_model, by_score])
    shared = len(np.intersect1d(*np.argsort(logs, axis=1)[:, :100]))
    print(
        f"On {X.shape[1]:,} genes, the p-values of the score test and of Cox's model have a rank "
        f"correlation of {stats.spearmanr(by_model, by_score)[0]:.3f}, and share {shared} of their "
        f"best 100. Their logarithms to base 10 differ by a median of "
        f"{np.median(abs(logs[0] - logs[1])):.3f}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=500)
    studies, rates = parser.parse_args().studies, []
    with ProcessPoolExecutor() as pool:
        for model in ("score test", "logistic", "Cox"):
            found = np.mean(list(pool.map(errs, [model] * studies, range(studies))), axis=0)
            print(
                f"{model}: errs in {found[0]:.1%}, and finds the gene in {found[1]:.0%}", flush=True
            )
            rates.append(found[0])
    agreement()
    if max(rates) > 0.075:
        sys.exit("Too many errors")


if __name__ == "__main__":
    main()
