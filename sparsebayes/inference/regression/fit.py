"""The door to the Spike-and-Slab LASSO: the path of modes and then, for some methods, the posterior around its end."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...data.folds import assign_folds
from ...data.matrix.basis import check_residual_variance, note_aliased_covariates
from ...data.memory import require_memory
from ...errors import InputError, Notes, name_some
from ...posterior.diagnostics import iteration_checks
from ...posterior.result import Convergence, new_seed
from . import path
from .chains import with_posterior
from .coordinate import slab_probability
from .design import Design, make_design
from .problem import MODE_METHODS, Options, Problem
from .result import RegressionResult

TWIN_CORRELATION = 0.98


def fit(problem: Problem, options: Options, rng: np.random.Generator) -> RegressionResult:
    seed, notes, (n, p) = new_seed(rng), Notes(), problem.X.shape
    stored = 2 * problem.X.nnz if sparse.issparse(problem.X) else n * p
    require_memory(stored + 50 * p, "The scaled copy of X and the path", "Keep fewer features, or pass X as sparse.")
    design = make_design(problem.X, problem.y, problem.free)
    _check_design(design, problem, notes)
    modes = _follow_path(design, problem, options, rng)
    result = _from_modes(modes, design, options, seed)
    if options.method not in MODE_METHODS:
        result = with_posterior(result, modes.coefs[-1], design, problem, options, rng, notes)
    else:
        _note_twins(design, modes.coefs[-1], problem.features, notes)
    if not np.delete(result.support, problem.free).any() and not (result.kind != "point" and result.sets(0.95)):
        notes.alert("Nothing was found: no feature explains more of y than chance would.")
    return replace(_covariates_apart(result, problem.n_covariates), notes=notes.sentences, alerts=notes.alerts)


def _covariates_apart(result: RegressionResult, count: int) -> RegressionResult:
    if not count:
        return result
    own = {name: getattr(result, name)[..., :-count] for name in ("coef", "inclusion_prob", "support", "coef_path")}
    return replace(result, covariate_coef=result.coef[-count:], **own)


def _check_design(design: Design, problem: Problem, notes: Notes) -> None:
    check_residual_variance(y := problem.y, design.y, "unpenalised columns")
    note_aliased_covariates(design.from_basis, problem.features[problem.free], notes)
    if len(np.unique(y)) == 2:
        notes.add(
            "y has only two values, but is fitted as a number with normal noise. For classes, use SparseClassifier."
        )
    if len(idle := np.setdiff1d(np.flatnonzero(design.inverse_scale == 0), problem.free)):
        notes.alert(
            f"{len(idle)} feature(s) are constant, or given by the unpenalised columns, and cannot be selected: "
            f"{name_some(problem.features[idle])}."
        )


def _note_twins(design: Design, mode: np.ndarray, names: np.ndarray, notes: Notes) -> None:
    """A mode takes one of two features that are nearly the same, and gives the other no chance."""
    chosen = np.argsort(-np.abs(mode), kind="stable")[: min(np.count_nonzero(mode), 20)]
    likeness = np.abs(design.correlate(design.dense(chosen).T)) * (mode == 0)[:, None] / len(design.y)
    pairs = [(j, own.argmax()) for j, own in zip(chosen, likeness.T, strict=True) if own.max() > TWIN_CORRELATION]
    if pairs:
        listed = ", ".join(f"{str(names[twin])!r} for {str(names[j])!r}" for j, twin in pairs[:5])
        notes.add(f"Others that are nearly the same could stand in: {listed}. method='gibbs' weighs them.")


def _follow_path(design: Design, problem: Problem, options: Options, rng: np.random.Generator) -> path.Path:
    control, slab = options.control, options.slab or path.first_noise_variance(design) ** -0.5
    settings = path.Settings(slab, options.inclusion_prior, options.noise_variance, options.method == "em")
    start = problem.start
    if start is not None:
        start = start / np.where(design.inverse_scale > 0, design.inverse_scale, np.inf)
    if not isinstance(spikes := options.spike, str):
        if options.slab and spikes[0] < slab:
            raise InputError(f"spike must be at least slab, but starts at {spikes[0]:g} where slab is {slab:g}.")
        return path.follow(design, spikes, settings._replace(slab=min(slab, spikes[0])), control, start)
    noise_variance, chosen = options.noise_variance, None
    if noise_variance is None:
        noise_variance, chosen = path.choose_noise_variance(design, settings, control)
    settings = settings._replace(noise_variance=noise_variance)
    if options.spike == "auto":
        ladder = path.automatic_ladder(design, noise_variance, slab)
        return path.follow_to(design, ladder, settings, control, start, chosen)
    ladder = path.prediction_ladder(design, noise_variance, slab)
    return path.follow(
        design, ladder[: _best_rung(problem, ladder, settings, options, rng) + 1], settings, control, start
    )


def _best_rung(
    problem: Problem, ladder: np.ndarray, settings: path.Settings, options: Options, rng: np.random.Generator
) -> int:
    """By ten-fold cross-validation."""
    (X, y, free), rough = problem[:3], options.control._replace(tol=path.ROUGH_TOLERANCE)
    if len(y) < 10 + len(free):
        raise InputError(f"spike='cv' needs at least {10 + len(free)} samples.")

    def errors(held_out: np.ndarray) -> np.ndarray:
        own = make_design(X[~held_out], y[~held_out], free)
        coef, intercept = own.in_units(path.follow(own, ladder, settings, rough).coefs)
        return np.sum((X[held_out] @ coef.T + intercept - y[held_out, None]) ** 2, axis=0)

    folds = assign_folds(len(y), 10, rng)
    return int(np.argmin(sum(errors(folds == fold) for fold in np.unique(folds))))


def _from_modes(modes: path.Path, design: Design, options: Options, seed: int) -> RegressionResult:
    checks = iteration_checks(modes.n_iter, options.control.max_iter, modes.converged)
    (spike, slab, rate, noise_variance), (coefs, intercepts) = map(float, modes.penalty), design.in_units(modes.coefs)
    inclusion = slab_probability(modes.coefs[-1], *modes.penalty[:3]) * (design.inverse_scale > 0)
    inclusion[design.free] = 1.0
    return RegressionResult(
        convergence=Convergence(kind="point", n_iter=modes.n_iter, checks=checks),
        coef=coefs[-1].copy(),
        intercept=float(intercepts[-1]),
        inclusion_prob=inclusion,
        support=coefs[-1] != 0,
        noise_variance=noise_variance,
        spike=spike,
        slab=slab,
        inclusion_prior=rate,
        coef_path=coefs,
        spike_path=modes.spikes,
        seed=seed,
        notes=[],
    )
