"""The door to sparse PCA."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...data.matrix.incomplete import IncompleteMatrix
from ...data.memory import require_memory
from ...errors import InputError, Notes
from ...posterior.components import added_variance, in_standard_order, unit_columns
from ...posterior.draws import Variable
from ...posterior.loadings import Loadings, mixing_sd
from ...posterior.result import Convergence, new_seed
from ..drivers.ascent import Control, Run
from ..latent.cavi import CaviState
from ..latent.problem import ScaledData, scaled
from ..latent.result import NOTHING_FOUND
from ..latent.target import Prior, Target
from .model_selection import MAX_AUTO_RANK, first_state, fit_px_cavi, principal_start
from .problem import ASCENT_METHODS, Options, Problem
from .px_em import fit_px_em
from .result import PcaResult

_MAX_ENUMERATED_COMPONENTS = 6


class _Posterior(NamedTuple):
    data: ScaledData
    loadings: Loadings
    noise_variance: Any  # a number, or a sampler's draws
    convergence: Convergence | None = None  # a sampler's is judged once its draws are in order
    stats: Any = None


def fit(problem: Problem, options: Options, rng: np.random.Generator) -> PcaResult:
    seed, notes = new_seed(rng), Notes()
    data = scaled(problem, options.standardize, notes)
    _check_balance(data, problem.features, notes)
    _check_size(data, options.rank)
    return _result(_infer(data, options, rng, notes), options, seed, notes)


def _check_balance(data: ScaledData, features: np.ndarray, notes: Notes) -> None:
    variance = data.matrix.column_variance  # in medians
    if (widest := variance.max()) <= 1e4:
        return
    name = features[data.varying][variance.argmax()]
    fact = f"Feature {name!r} varies {np.sqrt(widest):.2g} times as much as a typical one"
    if widest > 1e11:
        raise InputError(f"{fact}, which drowns the others. Drop it or standardize.")
    if widest > variance.sum() / 2:
        notes.alert(f"{fact}, and dominates the fit. If its units differ, standardize.")


def _check_size(data: ScaledData, rank: int | None) -> None:
    n, p = data.matrix.shape
    if rank is not None and rank > (most := min(data.matrix.degrees_of_freedom, p)):
        raise InputError(
            f"{rank} components were asked for, but {n} samples of {p} varying feature(s) can have at most {most}."
        )
    k = rank or min(MAX_AUTO_RANK, n, p)
    data.require_memory(k, f"A fit of up to {k} components", "Ask for fewer components.")


def _check_numpyro_size(data: ScaledData, options: Options, rank: int) -> None:
    method, (n, p) = options.method, data.matrix.shape
    if options.prior.support != "shared" and rank > _MAX_ENUMERATED_COMPONENTS:
        raise InputError(
            f"method={method!r} with support='per_component' takes at most {_MAX_ENUMERATED_COMPONENTS} "
            f"components, not {rank}. Use method='px_cavi'."
        )
    n_draws = options.schedule.num_chains * options.schedule.num_samples if method == "nuts" else 0
    needed = 6 * n * p + n_draws * (8 * p + 3 * n) * rank
    require_memory(needed, f"method={method!r}", "Use method='px_cavi', or fewer draws.")


def _in_unit(prior: Prior, unit: float) -> Prior:
    return prior._replace(
        slab_precision=prior.slab_precision and prior.slab_precision * (unit if prior.slab == "laplace" else 1.0),
        noise_variance=prior.noise_variance and prior.noise_variance / unit**2,
        slab_variance=prior.slab_variance and prior.slab_variance / unit**2,
    )


def _infer(data: ScaledData, options: Options, rng: np.random.Generator, notes: Notes) -> _Posterior:
    prior, method, control = _in_unit(options.prior, data.unit), options.method, options.control
    if method in ASCENT_METHODS:
        target = Target(data.matrix, prior, adjusted=data.adjusted)
        return _from_cavi(fit_px_cavi(target, options.rank, control, rng, method == "px_cavi", notes), data, control)
    target = Target(data.independent_rows(), prior)
    if method != "px_em":
        _check_numpyro_size(data, options, options.rank or 1)
    # These methods cannot delete a component, and would report a surplus one as if it were real.
    learnt = replace(target, prior=target.prior._replace(slab="normal", slab_precision=None))
    run = fit_px_cavi(learnt, options.rank, Control(), rng, notes=notes)
    if not (rank := max(run.state.mean.shape[1], int(options.rank is not None and method != "px_em"))):
        return _from_cavi(run, data, control)
    if method == "px_em":
        return _find_mode(target, rank, data, options, rng)
    _check_numpyro_size(data, options, rank)
    from . import numpyro_backend  # only these methods pay for importing JAX

    start = first_state(target, rank, rng)
    if method == "svi":
        return _from_cavi(numpyro_backend.fit_svi(target, start, control, rng), data, control)
    values, stats = numpyro_backend.sample_nuts(target, start, options.schedule, rng)
    loadings = Loadings.from_draws(values["loadings"], values["inclusion"], rotate=target.prior.support == "shared")
    return _Posterior(data, loadings, values["noise_variance"], stats=stats)


def _from_cavi(run: Run[CaviState], data: ScaledData, control: Control) -> _Posterior:
    state, convergence = run.state, run.convergence(control, shift=data.log_jacobian())
    return _Posterior(data.with_learnt_mean(state), Loadings.from_cavi(state), state.noise_variance, convergence)


def _find_mode(target: Target, rank: int, data: ScaledData, options: Options, rng: np.random.Generator) -> _Posterior:
    run = fit_px_em(
        target,
        principal_start(target, rank, rng),
        options.control,
        order={"l1": 1, "l2": 2}[options.penalty],
        tempering=options.tempering,
        spikes=None if options.spikes is None else options.spikes * data.unit,
    )
    loadings = Loadings(np.repeat(run.state.inclusion, rank, axis=1), run.state.loadings)
    return _Posterior(
        data, loadings, run.state.noise_variance, run.convergence(options.control, "point", data.log_jacobian())
    )


def _result(found: _Posterior, options: Options, seed: int, notes: Notes) -> PcaResult:
    data, loadings, noise_variance, convergence, stats = found
    matrix, shared = data.matrix, options.prior.support == "shared"

    def variance_along(directions: np.ndarray) -> np.ndarray:
        if isinstance(matrix, IncompleteMatrix):  # the samples cannot be projected, so the model speaks for them
            return np.sum((found.loadings.mean.T @ directions) ** 2, axis=0) + noise_variance * directions.any(0)
        return np.sum(matrix.times(directions) ** 2, axis=0) / matrix.degrees_of_freedom

    loadings = in_standard_order(loadings, variance_along, options.rank, shared)
    estimate, draws = loadings.estimate, loadings.draws
    sizes, explained = np.sum(estimate**2, axis=0), added_variance(estimate, variance_along)
    if convergence is None:
        assert draws is not None
        spikes = np.linalg.eigvalsh(draws.mT @ draws)[..., sizes[::-1] > 0]
        identified = [noise_variance, spikes, draws[:, :, estimate != 0], stats["lp"]]
        convergence = options.schedule.convergence(identified, stats)
    mixing = None
    if convergence.kind == "variational":
        mixing = mixing_sd(sizes, noise_variance, matrix.degrees_of_freedom, rotate=shared)
    components = np.zeros((len(sizes), len(data.varying)))
    components[:, data.varying] = unit_columns(estimate).T
    loadings = data.loadings_in_units(loadings)
    support = (loadings.inclusion.T > 0.5) & loadings.estimate.any(axis=0)[:, None]
    _note_shape(support, int(np.count_nonzero(sizes)), notes)
    result = PcaResult(
        convergence=convergence,
        scaling=data.scaling,
        n_components=len(sizes),
        components=components,
        loadings=loadings.estimate,
        support=support,
        shared=shared,
        inclusion_prob=np.minimum(loadings.inclusion.T, 1.0),
        slab_mean=loadings.slab_mean,
        slab_sd=loadings.slab_sd,
        mixing=mixing,
        noise_variance=float(np.mean(noise_variance)) * data.unit**2,
        explained_variance=explained * data.unit**2,
        explained_variance_ratio=explained / matrix.column_variance.sum(),
        seed=seed,
        notes=notes.sentences,
        alerts=notes.alerts,
    ).with_tails(matrix)
    if loadings.draws is None:
        return result
    stored = result.as_draws(loadings.draws, noise_variance=Variable((), noise_variance * data.unit**2))
    return replace(result, stored_draws=stored._replace(stats=stats).thinned())


def _note_shape(support: np.ndarray, n_found: int, notes: Notes) -> None:
    (k, p), n_selected = support.shape, int(support.sum(axis=1).max(initial=0))
    if not n_selected:
        notes.alert(NOTHING_FOUND)
    if 0 < n_found < k:
        notes.alert(f"The data support {n_found} of the {k} components; the rest are zero.")
    if n_selected > max(50, p / 2):
        notes.add(
            f"One component involves most features ({n_selected} of {p}), so being selected says little. The "
            "shortlist, and selection by min_effect, say which few matter."
        )
