"""The entry point of polygenic scores: prepare the model's arguments, infer, and summarise."""

from dataclasses import replace

import numpy as np

from ...errors import Notes
from ...posterior.draws import Draws, Variable
from ...posterior.intervals import draws_interval
from ...posterior.mixing import effective_size
from ...posterior.result import new_seed
from . import cavi
from .mixture_chains import MixtureRun, MixtureSampler, run_on_schedule, run_until_precise
from .problem import Options, Problem
from .result import Effects, MixtureArguments, ScoreResult
from .target import UNCONVERGED_LIMIT, Target, check_stable
from .variational import fit_variational

_PILOT_SWEEPS = 40
_MIN_RATE_ESS = 15
_SCALARS = ("heritability", "background_share", "inclusion_rate", "slab_variance")


def fit(problem: Problem, options: Options, rng: np.random.Generator) -> ScoreResult:
    """Return the posterior of ``summary_mixture`` or, under "cavi", an approximation to ``summary_regression``'s."""
    seed, notes = new_seed(rng), Notes()
    target = Target.of(problem, options.prior).run_on(options.block_jobs, options.client)
    result = (_approximate if options.method == "cavi" else _sample)(target, problem, options, rng, seed)
    if options.method != "cavi" and result.inclusion_prior_interval is None:
        notes.add(
            "The data barely distinguish the smallest effects from the polygenic background, so the proportions of "
            "each are imprecise, and have no interval. The weights and the heritability do not depend on them."
        )
    if result.heritability > 1:
        notes.alert(
            f"The estimated heritability is {result.heritability:.2g}, which is impossible.",
            "The likely causes are related individuals or population structure that the GWAS did not allow for, a "
            "sample size that is too small, and an LD reference from another population or with too little LD.",
        )
    return replace(
        result,
        per_allele_scale=problem.per_allele * np.ones_like(target.z),
        mean_noise_variance=target.mean_noise_variance,
        notes=notes.sentences,
        alerts=notes.alerts,
    )


def _approximate(
    target: Target, problem: Problem, options: Options, rng: np.random.Generator, seed: int
) -> ScoreResult:
    run, effects, _, corrections = fit_variational(target, problem, options, rng)
    state, coef = run.state, cavi.coefficients(run.state)
    variance = state.inclusion * (state.mean**2 + state.variance) - coef**2
    return ScoreResult(
        effects=replace(effects, normal_prob=None),
        support=effects.inclusion_prob > 0.5,
        convergence=run.convergence(options.control),
        heritability=float((coef * state.fitted + variance) @ target.noise_variance),
        heritability_interval=None,
        inclusion_prior_interval=None,
        background_share=0.0,
        corrections=corrections,
        seed=seed,
        notes=[],
    )


def _sample(target: Target, problem: Problem, options: Options, rng: np.random.Generator, seed: int) -> ScoreResult:
    sampler, is_auto = MixtureSampler.of(target, problem.reference_size, problem.population), options.method == "auto"
    n_pilot = min(_PILOT_SWEEPS, options.control.max_iter // 3) if is_auto else _PILOT_SWEEPS
    pilot = sampler.pilot(rng, n_pilot, options.schedule.progress)
    arguments = MixtureArguments(
        slab_variances=sampler.ladder.variances[1:].tolist(), likelihood_power=pilot.state.likelihood_power
    )

    run = (run_until_precise if is_auto else run_on_schedule)(sampler, pilot, options, rng)
    chains = run.chains
    if run.convergence.failures:
        check_stable((last := chains.states[0][1]).coef, last.fitted, target, UNCONVERGED_LIMIT)

    # Draws of every weight would not fit in memory, so intervals come from their running moments.
    inclusion, unit = chains.mean("inclusion"), np.sqrt(target.noise_variance) * problem.per_allele
    mean, square = (chains.mean(name) / np.maximum(inclusion, 1e-300) for name in ("first_moment", "second_moment"))
    effects = Effects(
        coef=run.coef * unit,
        inclusion_prob=inclusion,
        inclusion_prior=target.prior.inclusion_prior or float(chains.mean("inclusion_rate")),
        slab_mean=mean * unit,
        slab_sd=np.sqrt(np.maximum(square - mean**2, 1e-6)) * unit,
    )
    rates = chains.draws("inclusion_rate")
    has_mixed = not is_auto or not np.ptp(rates) or bool(effective_size(rates) >= _MIN_RATE_ESS)
    return ScoreResult(
        effects=effects,
        support=inclusion > 0.5,
        convergence=run.convergence,
        stored_draws=_stored_draws(run, sampler, unit),
        heritability=float(chains.mean("heritability")),
        heritability_interval=draws_interval(chains.draws("heritability"), 0.95).tolist(),
        inclusion_prior_interval=draws_interval(rates, 0.95).tolist() if has_mixed else None,
        background_share=float(chains.mean("background_share")),
        mixture=arguments,
        seed=seed,
        notes=[],
    )


def _stored_draws(run: MixtureRun, sampler: MixtureSampler, unit: np.ndarray) -> Draws:
    """Return the hyperparameters and any draws of the variants, which ``unit`` takes to per-allele weights."""
    draws = run.chains.joint_draws()
    variables = {name: Variable((), draws[name]) for name in _SCALARS}
    variables["slab_weights"] = Variable(("slab_size",), draws["slab_weights"])
    coords = {"slab_size": np.array([f"{variance:g}" for variance in sampler.ladder.variances[1:]], dtype=object)}
    if sampler.target.prior.inclusion_prior is None:
        variables["background_size"] = Variable((), np.sqrt(draws["background_variance"]))
    if run.features is not None:
        variables["weight"] = Variable(("feature",), draws["coef"] * unit[run.features])
        variables["slab"], coords["feature"] = Variable(("feature",), draws["slab"]), run.features
    return Draws("mcmc", variables, coords, {"lp": draws["lp"]})
