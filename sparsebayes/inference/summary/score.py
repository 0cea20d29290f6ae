"""The door to polygenic scores."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...errors import Notes
from ...posterior.diagnostics import Check, effective_size, iteration_checks
from ...posterior.draws import Draws, Variable, plan_draws
from ...posterior.intervals import draws_interval
from ...posterior.result import Convergence, new_seed
from ..drivers.progress import progress_bar
from ..drivers.sampling import Chains, advance_from_step, sample, sample_on_host, steps_per_round
from . import cavi, mixture
from .approximation import approximate
from .mixture import Ladder, MixtureInfo, MixtureState
from .problem import Options, Problem
from .result import Effects, ScoreResult
from .target import UNSETTLED, Target, check_stable

_PILOT_SWEEPS, _PILOT_MEMORY = 40, 0.8
_FEWEST_DRAWS, _CHEAP_DRAWS, _CHEAP_WORK = 100, 400, 1e9  # the second are made while they cost under so many entries
_NOISE_PER_TOL = 10.0
_WEIGHT_DRAWS, _FEWEST_EFFECTIVE = 100, 15
_AVERAGED = (*MixtureInfo._fields, "background")
_SCALARS = ("heritability", "background_share", "inclusion_rate", "slab_variance")


class _Sampler(NamedTuple):
    target: Target
    ladder: Ladder
    block: np.ndarray  # of each variant
    ld_noise: np.ndarray  # of each block

    @classmethod
    def of(cls, target: Target, reference_size: float | None) -> "_Sampler":
        block = np.unique(target.ld.first, return_inverse=True)[1]
        noise = target.ld.sampling_noise(reference_size) if reference_size else np.zeros(block[-1] + 1)
        return cls(target, Ladder.of(target), block, noise)

    def pilot(self, rng: np.random.Generator, n_sweeps: int, progress: bool) -> tuple[MixtureState, np.ndarray]:
        """A start, and rough inclusion probabilities. It settles each block's trust, which is then held.

        Noise in the LD misplaces each z by noise whose variance is that of an entry times the block's chi-square.
        """
        state, inclusion = mixture.init(self.target, self.ladder), np.zeros(len(self.block))
        np.maximum.at(signal := np.zeros(len(self.ld_noise)), self.block, self.target.z**2 - 1)
        with progress_bar("Warming up", progress, n_sweeps) as bar:
            for number in range(n_sweeps):
                state = state._replace(trust=1 / (1 + signal * self.ld_noise)[self.block])
                state, info = mixture.step(rng, state, self.target, self.ladder)
                found, inclusion = np.bincount(self.block, state.coef * state.fitted), inclusion + info.inclusion
                is_early = number < n_sweeps // 4
                signal = np.maximum(signal, found) if is_early else found + _PILOT_MEMORY * (signal - found)
                bar.update()
        return state, inclusion

    def step(self, rng: np.random.Generator, state: MixtureState) -> tuple[MixtureState, dict[str, Any]]:
        target, (state, info) = self.target, mixture.step(rng, state, self.target, self.ladder)
        coef, fitted, slabs = state.coef, state.fitted, state.weights[1:]
        explained = np.bincount(self.block, coef * fitted * target.noise_variance)
        # The reference's own sampling error, which no number of draws would remove.
        error = np.sqrt(2 * self.ld_noise @ explained**2) / max(explained.sum(), 1e-300)
        small, large = (
            (own * product) @ target.noise_variance
            for own, product in ((state.background, state.of_background), (state.effects, state.of_effects))
        )
        return state, info._asdict() | {
            "background": state.background,
            "background_variance": state.background_variance,
            "heritability": explained.sum() * np.exp(error * rng.standard_normal() - error**2 / 2),
            "background_share": small / max(small + large, 1e-300),
            "inclusion_rate": slabs.sum(),
            "slab_variance": slabs @ self.ladder.variances[1:] / slabs.sum() * self.ladder.unit,
            "lp": coef @ (target.z - fitted / 2),
        }

    def mean(self, chains: Chains, effects: np.ndarray, start: np.ndarray, target: Target) -> np.ndarray:
        """Of the coefficients, given that of the effects."""
        if not (variance := chains.mean("background_variance")):
            return effects
        trust = chains.states[0][1].trust
        return mixture.with_background(effects, start, 1 / (variance * trust * self.ladder.scale), target)

    def noise(self, chains: Chains, half: Chains, coef: np.ndarray) -> float:
        """The share of the score's variance that is Monte Carlo error, judged by the first ``half`` of the draws."""
        zeros = np.zeros_like(coef)
        moved = self.mean(chains, chains.mean("effects") - half.mean("effects"), zeros, self.target._replace(z=zeros))
        error, signal = (own @ mixture.times_ld(own, self.target) for own in (moved, coef))
        # A score of nothing is not worth refining, so a weak one is held to the standard of one clear effect.
        return float(error / max(signal, 30.0) * half.n_draws / (chains.n_draws - half.n_draws))


def fit(problem: Problem, options: Options, rng: np.random.Generator) -> ScoreResult:
    seed, notes = new_seed(rng), Notes()
    target = Target.of(problem, options).on(options.block_jobs, options.client)
    if options.method == "cavi":
        found = _ascended(target, problem, options, rng)
    else:
        found = _sampled(_Sampler.of(target, problem.reference_size), problem, options, rng)
    if options.method != "cavi" and found["inclusion_prior_interval"] is None:
        notes.add(
            "The data barely tell the smallest effects from the background, so the shares of each are rough, and have "
            "no interval. The weights and the heritability do not depend on that."
        )
    if found["heritability"] > 1:
        notes.alert(f"The heritability is {found['heritability']:.2g}, which is impossible. Check N and the LD.")
    support = found["effects"].inclusion_prob > 0.5
    return ScoreResult(**found, support=support, seed=seed, notes=notes.sentences, alerts=notes.alerts)


def _ascended(target: Target, problem: Problem, options: Options, rng: np.random.Generator) -> dict[str, Any]:
    effects, run, _ = approximate(target, problem, options, rng)
    state, coef = run.state, cavi.coefficients(run.state)
    spread = state.inclusion * (state.mean**2 + state.variance) - coef**2
    return {
        "effects": replace(effects, normal_prob=None),
        "convergence": run.convergence(options.control),
        "heritability": float((coef * state.fitted + spread) @ target.noise_variance),
        "background_share": 0.0,
    } | dict.fromkeys(["heritability_interval", "inclusion_prior_interval"])


def _sampled(sampler: _Sampler, problem: Problem, options: Options, rng: np.random.Generator) -> dict[str, Any]:
    target, is_auto = sampler.target, options.method == "auto"
    unit = np.sqrt(target.noise_variance) * problem.per_allele
    chains, coef, convergence, features = (_until_settled if is_auto else _on_schedule)(sampler, options, rng)
    if convergence.failures:
        check_stable((last := chains.states[0][1]).coef, last.fitted, target, UNSETTLED)
    # Draws of every weight would not fit in memory, so intervals come from their running moments.
    inclusion = chains.mean("inclusion")
    mean, square = (chains.mean(name) / np.maximum(inclusion, 1e-300) for name in ("first_moment", "second_moment"))
    effects = Effects(
        coef=coef * unit,
        inclusion_prob=inclusion,
        inclusion_prior=options.inclusion_prior or float(chains.mean("inclusion_rate")),
        slab_mean=mean * unit,
        slab_sd=np.sqrt(np.maximum(square - mean**2, 1e-6)) * unit,
    )
    draws = chains.joint_draws()
    if is_auto:
        draws = {name: own[:, :: max(1, own.shape[1] // _WEIGHT_DRAWS)] for name, own in draws.items()}
    rates = chains.draws("inclusion_rate")
    has_mixed = not is_auto or not np.ptp(rates) or effective_size(rates) >= _FEWEST_EFFECTIVE
    variables, coords = {name: Variable((), draws[name]) for name in _SCALARS}, {}
    if is_auto:
        variables["weight"], coords = Variable(("feature",), draws["coef"] * unit[features]), {"feature": features}
    return {
        "effects": effects,
        "convergence": convergence,
        "stored_draws": Draws("mcmc", variables, coords, {"lp": draws["lp"]}),
        "heritability": float(chains.mean("heritability")),
        "background_share": float(chains.mean("background_share")),
        "heritability_interval": draws_interval(chains.draws("heritability"), 0.95).tolist(),
        "inclusion_prior_interval": draws_interval(rates, 0.95).tolist() if has_mixed else None,
    }


def _on_schedule(
    sampler: _Sampler, options: Options, rng: np.random.Generator
) -> tuple[Chains, np.ndarray, Convergence, Any]:
    schedule, size = options.schedule._replace(n_jobs=1), len(sampler.block)
    start, _ = sampler.pilot(rng, _PILOT_SWEEPS, schedule.progress)
    chains = sample_on_host(sampler.step, start, len(_AVERAGED) * size, schedule, rng, _AVERAGED)
    coef = sampler.mean(chains, chains.mean("effects"), chains.mean("background"), sampler.target)
    # The data barely tell the narrowest slab from the background, and nothing that is reported depends on which it is.
    identified = [chains.draws(name) for name in ("heritability", "lp")]
    return chains, coef, schedule.convergence(identified, {}, chains.n_draws), None


def _until_settled(
    sampler: _Sampler, options: Options, rng: np.random.Generator
) -> tuple[Chains, np.ndarray, Convergence, Any]:
    """One chain, which doubles until more draws would barely change the score."""
    control, target = options.control, sampler.target
    start, inclusion = sampler.pilot(rng, n_pilot := min(_PILOT_SWEEPS, control.max_iter // 3), control.progress)
    features, most, limit = (
        plan_draws(inclusion, 1)[0],
        max(control.max_iter - n_pilot, 2),
        _NOISE_PER_TOL * control.tol,
    )

    def step(rng: np.random.Generator, state: MixtureState) -> tuple[MixtureState, dict[str, Any]]:
        state, kept = sampler.step(rng, state)
        return state, kept | {"coef": state.background[features] + state.effects[features]}

    def extended(chains: Chains, n_draws: int) -> Chains:
        schedule = options.schedule._replace(num_samples=n_draws, n_jobs=1)
        return sample(
            chains, advance_from_step(step), steps_per_round(len(_AVERAGED) * len(target.z)), schedule, _AVERAGED
        )

    fewest = min(int(np.clip(_CHEAP_WORK / len(target.ld.values), _FEWEST_DRAWS, _CHEAP_DRAWS)), most)
    chains, noise, coef = extended(Chains(((rng, start),)), fewest // 2), np.inf, None
    while noise > limit and chains.n_draws < most and not chains.interrupted:
        half, chains = chains, extended(chains, min(max(2 * chains.n_draws, fewest), most))
        background = chains.mean("background") if coef is None else coef - half.mean("effects")
        coef = sampler.mean(chains, chains.mean("effects"), background, target)
        noise = sampler.noise(chains, half, coef) if chains.n_draws > half.n_draws else np.inf
    if coef is None:
        coef = sampler.mean(chains, chains.mean("effects"), chains.mean("background"), target)
    n_iter, is_settled = n_pilot + chains.n_draws, bool(noise <= limit and chains.n_draws >= _FEWEST_DRAWS)
    checks = iteration_checks(n_iter, control.max_iter, is_settled)
    checks.append(Check("monte_carlo_share", min(noise, 1.0), limit, bool(noise <= limit), "raise max_iter or tol"))
    return chains, coef, Convergence(kind="mcmc", n_iter=n_iter, checks=checks, trace=chains.draws("lp")[0]), features
