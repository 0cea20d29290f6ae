"""The door to regression from marginal effects."""

from typing import NamedTuple

import numpy as np

from ...data.memory import require_memory
from ...errors import Notes, name_some
from ...posterior.diagnostics import most_probable
from ...posterior.draws import Draws, Variable
from ...posterior.result import Convergence, new_seed
from ..drivers.ascent import Control
from ..drivers.sampling import FEWEST_STORED
from . import cavi
from .approximation import approximate, shares_effects
from .conflicts import find_conflicts
from .gibbs import sample_gibbs
from .problem import Options, Problem
from .result import Effects, SummaryResult, effect_draws
from .sets import Sets
from .single_effects import with_single_effects
from .target import UNSETTLED, Target, check_stable

_RIDGE_PEOPLE, _LEAST_RIDGE = 2.0, 0.003  # a reference's LD is shrunk as if it had so many unrelated more, or this much


class _Found(NamedTuple):
    effects: Effects
    convergence: Convergence
    slab_variance: float
    sets: Sets
    draws: Draws | None = None


def fit(problem: Problem, options: Options, rng: np.random.Generator) -> SummaryResult:
    seed, notes = new_seed(rng), Notes()
    problem, conflicts = _checked(problem, options, notes)
    target = Target.of(problem, options)
    if problem.reference_size is not None:
        target = _allowing_for_misfit(target, problem.reference_size)
    infer = _sample if options.method == "gibbs" else _approximate
    found = infer(target.on(options.block_jobs, options.client), problem, options, rng)
    support = found.effects.inclusion_prob > 0.5
    sets = found.sets.at(0.95, lambda: found.draws)
    if shared := sum(not support[members].any() for members, _ in sets):
        notes.add(f"{shared} effect(s) are shared among variables of which none is likely alone. See credible_sets().")
    elif not support.any():
        notes.alert("Nothing was found: no effect has an inclusion probability over 0.5.")
    return SummaryResult(
        effects=found.effects,
        support=support,
        convergence=found.convergence,
        stored_draws=found.draws,
        slab_variance=found.slab_variance,
        sets=found.sets,
        conflicts=conflicts,
        seed=seed,
        notes=notes.sentences,
        alerts=notes.alerts,
    )


def _checked(problem: Problem, options: Options, notes: Notes) -> tuple[Problem, np.ndarray]:
    """Without the variables that contradict the LD, and a mask of those."""
    ld, effects, size = problem.ld, problem.effects, problem.reference_size
    found = find_conflicts(Target.of(problem, options), size)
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
    ld_scores = np.bincount(block, target.ld.ld_scores())
    by_moments = np.bincount(block, target.z**2 - target.ld.diagonal) * np.bincount(block) / ld_scores
    return widened(np.maximum(signal, np.minimum(fitted, 2 * by_moments)))


def _places(problem: Problem) -> np.ndarray:
    """Of each row of the LD, among the results."""
    return np.argsort(np.arange(len(problem.effects))[problem.order])


def _approximate(target: Target, problem: Problem, options: Options, rng: np.random.Generator) -> _Found:
    effects, run, holders = approximate(target, problem, options, rng)
    if shares_effects(target, options):
        holders = with_single_effects(holders, target)
    shape, rate = cavi.slab_posterior(run.state, target)
    slab_variance = float(options.slab_variance or rate / shape)
    return _Found(effects, run.convergence(options.control), slab_variance, Sets.of_holders(holders, _places(problem)))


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
    identified = [coef[..., most_probable(effects.inclusion_prob)], *map(chains.draws, ["lp", *learnt])]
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
