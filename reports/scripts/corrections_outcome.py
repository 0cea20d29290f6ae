"""The outcome models with and without each correction, on the league's folds."""

from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np
from sklearn.metrics import log_loss

import sparsebayes as sb
from sparsebayes.inference.outcome import chains, summarise

from .league import outcome

NUMBERS = "riboflavin", "wheat", "gasoline", "breast_tcga"
CLASSES = "golub", "gravier", "srbct", "breast_tcga", "lung", "stemcells"
N_SHUFFLES = 5


def held_out_log_losses(name: str) -> np.ndarray:
    """Return the log loss with both corrections of classes, without the recalibration, and without the normalising."""
    (X, y), probs = outcome(name, True), []
    folds = [np.arange(len(y)) % 5 == k for k in range(5)]
    for held in folds:
        fit = sb.SparseClassifier(random_state=0).fit(X[~held], y[~held])
        with mock.patch.object(chains, "_posterior", _not_normalized):
            plain = sb.SparseClassifier(random_state=0).fit(X[~held], y[~held])
        results = fit._result, replace(fit._result, sharpness=None), plain._result
        probs.append([result.forecast(X[held], np.empty((held.sum(), 0))) for result in results])
    observed = np.concatenate([y[held] for held in folds])
    return np.array([log_loss(observed, each) for each in np.concatenate(probs, axis=1)])


def _not_normalized(*arguments: Any, posterior_of: Any = chains._posterior) -> chains.Posterior:
    posterior = posterior_of(*arguments)
    plain_sums = {name: values[[0, 0]] for name, values in posterior.means._asdict().items() if name != "inclusion"}
    draws = posterior.draws._replace(normalizer=np.ones_like(posterior.draws.normalizer))
    return posterior._replace(draws=draws, means=posterior.means._replace(**plain_sums))


def shuffled_r2(name: str, seed: int) -> float:
    """Return the R² on a held-out fifth, against the training mean, where the outcome has been shuffled."""
    X, y = outcome(name, False)
    y, held = np.random.default_rng(seed).permutation(y), np.arange(len(y)) % 5 == 0
    predicted = sb.SparseRegressor(random_state=0).fit(X[~held], y[~held]).predict(X[held])
    return 1 - np.mean((y[held] - predicted) ** 2) / np.mean((y[held] - y[~held].mean()) ** 2)


def rows() -> list[dict]:
    both, not_recalibrated, not_normalized = np.mean([held_out_log_losses(name) for name in CLASSES], axis=0)
    runs = [(name, seed) for name in NUMBERS for seed in range(N_SHUFFLES)]
    with_threshold = np.mean([shuffled_r2(*run) for run in runs])
    with mock.patch.object(summarise, "passes_evidence_threshold", return_value=True):
        without_threshold = np.mean([shuffled_r2(*run) for run in runs])
    classes = "Mean log loss over the league's six sets of classes, in five folds; lower is better"
    shuffled = f"Mean held-out R² with the league's four numbers each shuffled {N_SHUFFLES} times; the ideal is 0"
    table = [
        ("SparseClassifier", "recalibration", classes, both, not_recalibrated),
        ("SparseClassifier", "normalized_draws", classes, both, not_normalized),
        ("SparseRegressor, SparseClassifier", "evidence_threshold", shuffled, with_threshold, without_threshold),
    ]
    return [dict(zip(("Estimator", "Correction", "Measure", "With", "Without"), row, strict=True)) for row in table]
