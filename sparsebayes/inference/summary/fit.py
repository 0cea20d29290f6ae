"""The door to regression from marginal effects, and to polygenic scores."""

from typing import Any, NamedTuple

import numpy as np

from ...data.memory import require_memory
from ...errors import InputError, Notes, name_some
from ...posterior.calibration import HERITABILITY, measured
from ...posterior.diagnostics import likeliest
from ...posterior.draws import Draws, Variable
from ...posterior.intervals import draws_interval
from ...posterior.result import Convergence, new_seed
from ..drivers.ascent import Control
from ..drivers.sampling import FEWEST_STORED
from . import cavi
from .conflicts import find_conflicts
from .gibbs import sample_gibbs
from .problem import Options, Problem
from .result import Effects, ScoreResult, SummaryResult, effect_draws
from .sets import Sets
from .sharing import share_effects
from .single_effects import with_single_effects
from .target import UNSETTLED, Target, check_stable

_RIDGE_PEOPLE, _LEAST_RIDGE = 2.0, 0.003  # a reference's LD is shrunk as if it had so many unrelated more, or this much


class _Found(NamedTuple):
    effects: Effects
    convergence: Convergence
    slab_variance: float = np.nan
    heritability: float = np.nan
    draws: Draws | None = None
    sets: Sets = Sets()


def fit(problem: Problem, options: Options, rng: np.random.Generator) -> SummaryResult | ScoreResult:
    seed, notes, is_score = new_seed(rng), Notes(), problem.per_allele is not None
    if not is_score:
        problem, conflicts = _checked(problem, options, notes)
    target = _target(problem, options)
    if problem.reference_size is not None:
        target = _allowing_for_misfit(target, problem.reference_size)
    infer = _approximate if options.method != "gibbs" else _sample_score if is_score else _sample
    found = infer(target.on(options.block_jobs, options.client), problem, options, rng)
    support = found.effects.inclusion_prob > 0.5
    common: dict[str, Any] = {"effects": found.effects, "support": support, "convergence": found.convergence}
    common |= {"stored_draws": found.draws, "seed": seed, "notes": notes.sentences, "alerts": notes.alerts}
    if is_score:
        return ScoreResult(**_heritability(found, notes), **common)
    sets = found.sets.at(0.95, lambda: found.draws)
    if shared := sum(not support[members].any() for members, _ in sets):
        notes.add(f"{shared} effect(s) are shared among variables of which none is likely alone. See credible_sets().")
    elif not support.any():
        notes.alert("Nothing was found: no effect has an inclusion probability over 0.5.")
    return SummaryResult(slab_variance=found.slab_variance, sets=found.sets, conflicts=conflicts, **common)


def _target(problem: Problem, options: Options) -> Target:
    prior = {"inclusion_prior": options.inclusion_prior, "slab_variance": options.slab_variance}
    return Target.from_effects(problem.effects, problem.ld, problem.noise_variance, **prior)


def _checked(problem: Problem, options: Options, notes: Notes) -> tuple[Problem, np.ndarray]:
    """Without the variables that contradict the LD, and a mask of those."""
    ld, effects, size = problem.ld, problem.effects, problem.reference_size
    found = find_conflicts(_target(problem, options), size)
    # With the whole prior given, the fit is the paper's.
    aside = [] if options.inclusion_prior and options.slab_variance else list(found)
    if found:
        notes.alert(
            f"The z of {name_some(problem.names[list(found)])} contradicts the LD with its neighbours, such as "
            f"{problem.names[next(iter(found.values()))]!r}. Check that effects and LD count the same allele."
            + " The LD has no negative entries: if it holds r squared, give r." * bool(ld.values.min() >= 0)
            + " Each was left out." * bool(aside)
        )
    is_found = np.isin(np.arange(len(effects)), list(found))
    if aside or size:
        ld = ld.shrunk(0.0 if size is None else min(max(_RIDGE_PEOPLE / size, _LEAST_RIDGE), 0.5), aside)
    return problem._replace(effects=effects * ~(is_found & bool(aside)), ld=ld), is_found[problem.order]


def _allowing_for_misfit(target: Target, reference_size: float) -> Target:
    """A reference of B people misplaces z by noise whose variance is the block's whole chi-square over B."""
    block = np.unique(target.ld.first, return_inverse=True)[1]
    np.maximum.at(signal := np.zeros(block.max() + 1), block, target.z**2 / target.ld.diagonal)

    def widened(signal: np.ndarray) -> Target:
        inflation = (1 + signal / reference_size)[block]
        return target._replace(z=target.z / np.sqrt(inflation), noise_variance=target.noise_variance * inflation)

    state = cavi.fit_cavi(widened(signal), Control(100, 1e-2)).state
    fitted = np.bincount(block, cavi.coefficients(state) * state.fitted) * (1 + signal / reference_size)
    # With more variables than people the LD is singular, and that fit explains its errors too. Moments cap it.
    ld_scores = np.bincount(block, [np.sum(target.ld.row(j)[1] ** 2) for j in range(len(block))])
    by_moments = np.bincount(block, target.z**2 - target.ld.diagonal) * np.bincount(block) / ld_scores
    return widened(np.maximum(signal, np.minimum(fitted, 2 * by_moments)))


def _places(problem: Problem) -> np.ndarray:
    """Of each row of the LD, among the results."""
    return np.argsort(np.arange(len(problem.effects))[problem.order])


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
    is_shared = target.learns and spike_variance is None
    shared, holders = share_effects(
        state._replace(mean=state.mean if spike_variance is None else state.mean / np.maximum(state.inclusion, 1e-12)),
        target,
    )
    marginal = shared if is_shared else state
    if is_shared and problem.per_allele is None:
        holders = with_single_effects(holders, target)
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
    return _Found(
        effects,
        run.convergence(options.control),
        float(options.slab_variance or rate / shape),
        heritability,
        sets=Sets.of_holders(holders, _places(problem)),
    )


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
    return _Found(
        effects,
        convergence,
        slab_variance,
        draws=stored._replace(stats={"lp": draws["lp"]}),
        sets=Sets.of_sampler(chains.mean("inclusion"), target.ld, _places(problem)),
    )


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
