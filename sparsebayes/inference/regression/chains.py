"""Sampling the columns around a mode, and the draws in the user's units."""

from dataclasses import replace

import numpy as np

from ...data.memory import require_memory
from ...errors import Notes
from ...posterior.diagnostics import most_probable
from ...posterior.draws import Draws, Kind, Variable
from ...posterior.result import Convergence
from ..drivers.sampling import FEWEST_STORED, Samples
from .design import Design
from .gibbs import sample_gibbs
from .path import screen
from .problem import Options, Problem
from .result import RegressionResult
from .target import Target

_MOST_SET_MEMBERS = 1000


def with_posterior(
    at_mode: RegressionResult,
    mode: np.ndarray,
    design: Design,
    problem: Problem,
    options: Options,
    rng: np.random.Generator,
    notes: Notes,
) -> RegressionResult:
    (n, p), schedule, chosen = problem.X.shape, options.schedule, screen(design, mode, options.screen)
    n_draws = FEWEST_STORED if options.method == "gibbs" else schedule.num_chains * schedule.num_samples + n
    needed = (2 * n + 8 * n_draws) * len(chosen) + 3 * n * n_draws
    require_memory(needed, f"method={options.method!r}", "Use a smaller screen.")
    if len(chosen) < np.count_nonzero(design.inverse_scale):
        notes.add(f"Only the {len(chosen)} features nearest to the mode were sampled; the rest are taken as zero.")
    spike = at_mode.spike
    if isinstance(options.spike, str):
        # Unlike at a mode, every spike coefficient varies; together they must explain little of the noise.
        spike = max(spike, float(10 * np.sqrt(2 * len(chosen) / at_mode.noise_variance)))
    prior = (spike, at_mode.slab, options.inclusion_prior, options.noise_variance, (1.0, at_mode.noise_variance))
    target = Target(design.dense(chosen), design.y, design.degrees_of_freedom, p, *prior, design.basis)
    samples, means, convergence = _sample(target, mode[chosen], options, rng)
    scaled, inclusion = np.zeros((2, p))
    scaled[chosen], inclusion[chosen], inclusion[design.free] = means["coef"], means["inclusion"], 1.0
    (coef, intercept), sampled = design.in_units(scaled), np.union1d(chosen, design.free)
    likely = most_probable(means["inclusion"], _MOST_SET_MEMBERS, 1e-3)
    return replace(
        at_mode,
        convergence=convergence,
        coef=coef,
        intercept=float(intercept),
        inclusion_prob=inclusion,
        support=inclusion > 0.5,
        spike=spike,
        noise_variance=float(options.noise_variance or means["noise_variance"]),
        inclusion_prior=float(options.inclusion_prior or means["inclusion_rate"]),
        sampled=sampled,
        candidates=np.searchsorted(sampled, chosen[likely]),
        candidate_correlation=target.columns[likely] @ target.columns[likely].T / n,
        stored_draws=_in_units(samples, convergence.kind, chosen, design, problem, rng),
    )


def _sample(
    target: Target, start: np.ndarray, options: Options, rng: np.random.Generator
) -> tuple[Samples, dict, Convergence]:
    """The stored draws, the means over all draws, and the verdict."""
    n_draws = None
    if options.method == "gibbs":
        chains = sample_gibbs(target, start, options.schedule, rng)
        draws, means, n_draws = chains.joint_draws(), chains.means(), chains.n_draws
        stats = {"lp": draws["lp"]}
    else:
        from . import numpyro_backend  # only these methods pay for importing JAX

        if options.method == "svi":
            run = numpyro_backend.fit_svi(target, start, options.control, rng)
            return Samples(run.state, {}), _means(run.state), run.convergence(options.control)
        draws, stats = numpyro_backend.sample_nuts(target, start, options.schedule, rng)
        means = _means(draws)
    identified = [draws["coef"][..., most_probable(means["inclusion"])], draws["noise_variance"], stats["lp"]]
    return Samples(draws, stats), means, options.schedule.convergence(identified, stats, n_draws)


def _means(draws: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: values.mean(axis=(0, 1)) for name, values in draws.items()}


def _in_units(
    samples: Samples, kind: Kind, chosen: np.ndarray, design: Design, problem: Problem, rng: np.random.Generator
) -> Draws:
    (draws, stats), free, y = samples, design.free, problem.y
    shape, sd = draws["noise_variance"].shape, np.sqrt(draws["noise_variance"])[..., None]
    others = design.unpenalized(draws["coef"], chosen, sd * rng.standard_normal((*shape, design.basis.shape[1])))
    order, sampled = np.argsort(np.concatenate([chosen, free])), np.union1d(chosen, free)
    coef = np.concatenate([draws["coef"] * design.inverse_scale[chosen], others[..., 1:]], axis=-1)[..., order]
    included = np.concatenate([draws["included"], np.ones((*shape, len(free)))], axis=-1)[..., order]
    variables = {
        "coef": Variable(("feature",), coef),
        "included": Variable(("feature",), included.astype(np.int8)),
        "intercept": Variable((), others[..., 0]),
        "noise_variance": Variable((), draws["noise_variance"]),
    }
    kept = Draws(kind, variables, {"feature": sampled}, stats).thinned(len(y))
    coef, intercept, noise = (kept.variables[name].values for name in ("coef", "intercept", "noise_variance"))
    fitted = (problem.X[:, sampled] @ coef.reshape(-1, len(order)).T).T.reshape(*noise.shape, -1)
    squares = (y - fitted - intercept[..., None]) ** 2 / noise[..., None]
    return kept.with_log_likelihood(-(squares + np.log(2 * np.pi * noise)[..., None]) / 2, "y")
