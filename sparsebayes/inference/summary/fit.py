"""The door to regression from marginal effects, and to polygenic scores."""

from typing import Any, NamedTuple

import numpy as np

from ...data.memory import require_memory
from ...errors import InputError, Notes
from ...posterior.calibration import HERITABILITY, measured
from ...posterior.diagnostics import likeliest
from ...posterior.draws import Draws, Variable
from ...posterior.intervals import draws_interval
from ...posterior.result import Convergence, new_seed
from ..drivers.sampling import FEWEST_STORED
from . import cavi
from .gibbs import sample_gibbs
from .problem import Options, Problem
from .result import Effects, ScoreResult, SummaryResult, effect_draws
from .sharing import share_effects
from .target import UNSETTLED, Target, check_stable


class _Found(NamedTuple):
    effects: Effects
    convergence: Convergence
    slab_variance: float = np.nan
    heritability: float = np.nan
    draws: Draws | None = None


def fit(problem: Problem, options: Options, rng: np.random.Generator) -> SummaryResult | ScoreResult:
    seed, notes, is_score = new_seed(rng), Notes(), problem.per_allele is not None
    prior = {"inclusion_prior": options.inclusion_prior, "slab_variance": options.slab_variance}
    target = Target.from_effects(problem.effects, problem.ld, problem.noise_variance, **prior)
    infer = _approximate if options.method != "gibbs" else _sample_score if is_score else _sample
    found = infer(target.on(options.block_jobs, options.client), problem, options, rng)
    support = found.effects.inclusion_prob > 0.5
    common: dict[str, Any] = {"effects": found.effects, "support": support, "convergence": found.convergence}
    common |= {"stored_draws": found.draws, "seed": seed, "notes": notes.sentences, "alerts": notes.alerts}
    if is_score:
        return ScoreResult(**_heritability(found, notes), **common)
    if not support.any():
        notes.alert("Nothing was found: no effect has an inclusion probability over 0.5.")
    return SummaryResult(slab_variance=found.slab_variance, **common)


def _spike_variance(target: Target, options: Options) -> float | None:
    if options.method != "naive_cavi":
        return None
    slab_variance = options.slab_variance
    spike_variance = options.spike_variance or (slab_variance / 100 if slab_variance else target.slab_rate)
    if spike_variance > (slab_variance or np.inf):
        raise InputError("spike_variance must not exceed slab_variance.")
    return spike_variance


def _approximate(target: Target, problem: Problem, options: Options, rng: np.random.Generator) -> _Found:
    spike_variance = _spike_variance(target, options)
    if options.method == "svi":
        require_memory(8 * len(target.z) ** 2, "method='svi'", "Use method='cavi'.")
        from .stock import fit_svi  # only this method pays for importing JAX

        run = fit_svi(target, cavi.init(target), options.control, rng)
    else:
        run = cavi.fit_cavi(target, options.control, spike_variance)
    state, order = run.state, problem.order
    unit = np.sqrt(target.noise_variance) * (1.0 if problem.per_allele is None else problem.per_allele)
    # With the whole prior given, the fit is the paper's.
    marginal = share_effects(state, target) if target.learns and spike_variance is None else state
    inclusion, slab_mean = marginal.inclusion[order], (marginal.mean * unit)[order]
    normal_prob = inclusion if spike_variance is None else np.ones_like(unit)
    effects = Effects(
        coef=normal_prob * slab_mean,
        inclusion_prob=inclusion,
        inclusion_prior=target.rate.mean(state.inclusion),
        normal_prob=normal_prob if problem.per_allele is None else None,
        slab_mean=slab_mean,
        slab_sd=(np.sqrt(marginal.variance) * unit)[order],
    )
    coef, (shape, rate) = cavi.coefficients(state), cavi.slab_posterior(state, target)
    spread = state.inclusion * (state.mean**2 + state.variance) - coef**2
    heritability = float((coef * state.fitted + spread) @ target.noise_variance)
    return _Found(effects, run.convergence(options.control), float(options.slab_variance or rate / shape), heritability)


def _sample(target: Target, problem: Problem, options: Options, rng: np.random.Generator) -> _Found:
    require_memory(8 * FEWEST_STORED * len(target.z), "method='gibbs'", "Use method='cavi'.")
    chains, order = sample_gibbs(target, options.schedule, rng), problem.order
    effects = Effects(
        coef=chains.mean("mean")[order],
        inclusion_prob=chains.mean("inclusion")[order],
        inclusion_prior=float(options.inclusion_prior or chains.mean("inclusion_rate")),
    )
    given = {"inclusion_rate": options.inclusion_prior, "slab_variance": options.slab_variance}
    draws, learnt = chains.joint_draws(), [name for name, value in given.items() if value is None]
    coef = draws["coef"][..., order]
    identified = [coef[..., likeliest(effects.inclusion_prob)], *map(chains.draws, ["lp", *learnt])]
    if (convergence := options.schedule.convergence(identified, {}, chains.n_draws)).failures:
        _, last = chains.states[0]
        check_stable(last.coef, last.fitted, target, UNSETTLED)
    others = {name: Variable((), draws[name]) for name in learnt}
    stored = effect_draws("mcmc", np.arange(len(target.z)), coef, coef != 0, **others)
    slab_variance = float(options.slab_variance or 1 / np.mean(1 / chains.draws("slab_variance")))
    return _Found(effects, convergence, slab_variance, draws=stored._replace(stats={"lp": draws["lp"]}))


def _sample_score(target: Target, problem: Problem, options: Options, rng: np.random.Generator) -> _Found:
    """Draws of every weight would not fit in memory, so intervals come from their running moments."""
    chains, unit = sample_gibbs(target, options.schedule._replace(n_jobs=1), rng, keep_coef=False), problem.per_allele
    share = np.maximum(chains.mean("included"), 1e-300)
    mean, draws = chains.mean("coef") / share, chains.joint_draws()
    effects = Effects(
        coef=chains.mean("mean") * unit,
        inclusion_prob=chains.mean("inclusion"),
        inclusion_prior=float(chains.mean("inclusion_rate")),
        slab_mean=mean * unit,
        slab_sd=np.sqrt(np.maximum(chains.mean("squares") / share - mean**2, 1e-6 * target.noise_variance)) * unit,
    )
    convergence = options.schedule.convergence(list(draws.values()), {}, chains.n_draws)
    variables = {name: Variable((), values) for name, values in draws.items() if name != "lp"}
    stored = Draws("mcmc", variables, {}, {"lp": draws["lp"]})
    return _Found(effects, convergence, heritability=float(chains.mean("heritability")), draws=stored)


def _heritability(found: _Found, notes: Notes) -> dict[str, Any]:
    def interval(name: str) -> list[float] | None:
        return None if found.draws is None else draws_interval(found.draws.variables[name].values, 0.95).tolist()

    if found.draws is not None:
        notes.add(
            "The intervals of the heritability and the causal share take the LD as exact, and its errors raise both. "
            "In simulations with a reference of 500, the first held the truth "
            f"{measured(HERITABILITY).coverage[0]:.0%} of the time."
        )
    if found.heritability > 1:
        notes.alert(f"The heritability is {found.heritability:.2g}, which is impossible. Check N and the LD.")
    intervals = {
        "heritability_interval": interval("heritability"),
        "inclusion_prior_interval": interval("inclusion_rate"),
    }
    return {"heritability": found.heritability} | intervals
