"""The door to the outcome's model: rotate the data, sample until the chains agree, and summarise."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from ...data.matrix.basis import check_residual_variance, note_aliased_covariates
from ...data.threads import one_blas_thread
from ...errors import Notes, name_some
from ...posterior.diagnostics import LARGEST_R_HAT, SMALLEST_ESS, most_probable
from ...posterior.draws import BUDGET, FEWEST_DRAWS, Draws, Variable
from ...posterior.result import Convergence, new_seed
from ..drivers.sampling import Chains
from .design import Design, Samples, make_design
from .gibbs import extend_chains, start_chains
from .left_out import Calibration, calibrate, label_chances, log_densities
from .problem import Options, Problem
from .result import OutcomeResult, mark
from .target import MOST_EFFECTS, Target, make_target, without_covariates
from .units import Joint, Units
from .weighting import choose_samples

LEAST_EVIDENCE = 3.0  # the Bayes factor for any signal, under which the features are not used
_MOST_CANDIDATES, _LEAST_CANDIDATE = 400, 0.001
_MOST_STORED = 2000
_SMALL_WORK = 1e9  # multiplications, under which BLAS loses more by its threads than it gains


def fit(problem: Problem, options: Options, rng: np.random.Generator) -> OutcomeResult:
    n, p = problem.X.shape
    with one_blas_thread() if n * p * min(n, p) < _SMALL_WORK else nullcontext():
        return _fit(problem, options, rng)


def _fit(problem: Problem, options: Options, rng: np.random.Generator) -> OutcomeResult:
    seed, notes, (samples, doubt) = new_seed(rng), Notes(), choose_samples(problem)
    design = make_design(problem.X, problem.covariates, samples)
    _check_design(design, samples, problem, notes)
    target, schedule = make_target(problem, design, samples, doubt), options.schedule
    chains, proposal = start_chains(target, schedule, rng)
    while True:
        chains = extend_chains(chains, target, proposal, schedule)
        joint = _joint(chains)
        convergence = schedule.convergence(_identified(joint, chains, design), {}, chains.n_draws)
        if not convergence.failures or chains.interrupted or schedule.num_samples >= options.most_samples:
            break
        schedule = schedule._replace(num_samples=_longer(schedule.num_samples, convergence, options))
    centre = (problem.y[samples.rows] * samples.root) @ design.basis[:, : design.n_free] / target.scale
    units = Units(design, target, 0 * centre if problem.n_classes else centre)
    thinned = _thinned(joint, schedule.num_chains, len(samples.rows))
    if problem.n_classes is None:
        pointwise, calibration = log_densities(thinned, units, problem, samples), None
    else:
        chances = label_chances(thinned, target.classes)
        pointwise = np.log(chances)
        calibration = calibrate(thinned, target.classes, chances)
    result = _summarised(chains, joint, units, convergence, calibration, seed, rng)
    draws = _draws(thinned, units, result.sampled, schedule.num_chains, pointwise[:, samples.places], rng)
    if not result.found:
        notes.alert("Nothing was found: the features explain no more of y than chance would, and are not used.")
    if (joint.slots >= 0).sum(axis=1).max() == MOST_EFFECTS:
        notes.add(f"The fit reached its limit of {MOST_EFFECTS} large effects. The rest are in the background.")
    data_mark = mark(result.outputs(problem.X, problem.covariates), problem.y)
    return replace(result, data_mark=data_mark, stored_draws=draws, notes=notes.sentences, alerts=notes.alerts)


def _longer(length: int, convergence: Convergence, options: Options) -> int:
    """By about as much as the chains fell short."""
    values = {check.name: check.value for check in convergence.checks}
    shortfall = max(SMALLEST_ESS / max(values["ess_bulk"], 1.0), (values["r_hat"] - 1) / (LARGEST_R_HAT - 1))
    return min(int(length * np.clip(1.2 * shortfall, 1.4, 2.5)), options.most_samples)


def _check_design(design: Design, samples: Samples, problem: Problem, notes: Notes) -> None:
    y, p = problem.y[samples.rows], len(design.mean)
    if problem.n_classes is None:
        check_residual_variance(y, without_covariates(y, design, samples), "covariates", samples.root)
    if (total := round(problem.sample_weight.sum())) > len(problem.y) and round(samples.root @ samples.root) == total:
        notes.add(f"The weights are whole numbers, so they count as {total} samples in all.")
    if len(idle := np.flatnonzero(design.inverse_sd == 0)):
        notes.alert(
            f"{len(idle)} feature(s) are constant, or given by the covariates, and cannot be selected: "
            f"{name_some(problem.names[idle])}."
        )
    note_aliased_covariates(design.from_free, problem.names[p:], notes)


def _joint(chains: Chains) -> Joint:
    draws = {
        name: values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])
        for name, values in chains.joint_draws().items()
    }
    return Joint(*(draws[name] for name in Joint._fields[:5]), *draws["numbers"].T)


def _thinned(joint: Joint, n_chains: int, n_rows: int) -> Joint:
    total, size = len(joint.slots), max(n_rows, _MOST_CANDIDATES) * joint.small.shape[1]
    stride = max(1, min(-(-total * size // BUDGET), total // FEWEST_DRAWS), total // _MOST_STORED)
    return Joint(*(values[np.arange(total) % (total // n_chains) % stride == 0] for values in joint))


def _background_share(joint: Joint, design: Design) -> np.ndarray:
    large, small = (np.sum(part[..., design.n_free :] ** 2, axis=(1, 2)) for part in (joint.large, joint.small))
    return small / np.maximum(large + small, 1e-300)


def _identified(joint: Joint, chains: Chains, design: Design) -> list[np.ndarray]:
    likely = most_probable(chains.mean("inclusion"), 20)
    effects = joint.effects_of(likely, len(design.mean)) * joint.weight[:, None, None]
    quantities = [
        effects,
        joint.noise_sd * joint.weight,
        _background_share(joint, design),
        (joint.slots >= 0).sum(axis=1),
    ]
    return [
        values.reshape(len(chains.states), len(values) // len(chains.states), -1)
        for values in quantities
        if values.size
    ]


def _is_found(joint: Joint, target: Target, design: Design) -> bool:
    excluded, is_null = target.effects.sizes.rate(design.n_usable)[1], (joint.background == 0) & (joint.slots[:, 0] < 0)
    prior = (1 - target.effects.sizes.chance) * (excluded / target.effects.excluded if target.effects.room else 1.0)
    null = is_null.mean()
    return bool(design.n_usable and (1 - null) * prior > LEAST_EVIDENCE * null * (1 - prior))


def _summarised(
    chains: Chains,
    joint: Joint,
    units: Units,
    convergence: Convergence,
    calibration: Calibration | None,
    seed: int,
    rng: np.random.Generator,
) -> OutcomeResult:
    (design, target, centre), means = units, chains.means()
    inclusion, is_class = np.minimum(means["inclusion"], 1.0), bool(len(target.classes.labels))
    found = _is_found(joint, target, design) or bool(inclusion.max() > 0.5)
    coef = (means["large_mean"].T + units.background(means["small_mean"])) * found
    free = centre + means["small_mean"][:, : design.n_free] - coef @ design.overlap
    noise = float(means["noise_mean"][0]) if found else 1.0
    # Back from the scale on which all draws count alike, to that of unit noise.
    unit = np.sqrt(noise) if is_class else 1.0
    weights, offset = (units.to_outputs(each, 0) / unit for each in units.terms(coef, free, slice(None)))
    weight_errors, offset_errors = units.errors(joint, found, unit, rng)
    likely = np.sort(target.order[most_probable(inclusion[target.order], _MOST_CANDIDATES, _LEAST_CANDIDATE)])
    columns = design.columns[likely] / np.linalg.norm(design.columns[likely], axis=1, keepdims=True)
    return OutcomeResult(
        convergence=convergence,
        support=inclusion > 0.5,
        seed=seed,
        notes=[],
        inclusion_prob=inclusion,
        background_prob=float(np.mean(joint.background > 0)),
        background_share=float(_background_share(joint, design).mean() * found),
        found=found,
        mean=design.mean,
        weights=weights,
        offset=offset,
        noise=1.0 if is_class else noise * target.scale**2,
        freedom=target.effects.freedom,
        weight_errors=weight_errors,
        offset_errors=offset_errors,
        sampled=np.concatenate([likely, np.arange(len(inclusion), weights.shape[1])]),
        correlation=columns @ columns.T,
        sharpness=calibration and (calibration.sharpness if found else np.ones(1)),
        typical_variance=calibration and (calibration.variance / noise if found else 1.0),
    )


def _draws(
    joint: Joint,
    units: Units,
    sampled: np.ndarray,
    n_chains: int,
    pointwise: np.ndarray,
    rng: np.random.Generator,
) -> Draws:
    p = len(units.design.mean)
    features = sampled[sampled < p]
    terms, intercept = (units.to_outputs(each, 1) for each in units.drawn_terms(joint, features, rng))
    included = joint.effects_of(features, p).any(axis=1)
    by_class = ("class",) if terms.shape[1] > 1 else ()
    variables = {
        "coef": (("feature", *by_class), terms.mT if by_class else terms[:, 0]),
        "included": (
            ("feature",),
            np.pad(included, [(0, 0), (0, len(sampled) - len(features))], constant_values=1).astype(np.int8),
        ),
        "intercept": (by_class, intercept if by_class else intercept[:, 0]),
        "n_effects": ((), (joint.slots >= 0).sum(axis=1)),
        "background_size": ((), joint.background),
        "background_share": ((), _background_share(joint, units.design)),
    }
    if not len(units.target.classes.labels):
        variables["noise_variance"] = (), (units.target.scale * joint.noise_sd) ** 2

    def by_chain(values: np.ndarray) -> np.ndarray:
        return values.reshape(n_chains, len(values) // n_chains, *values.shape[1:])

    pointwise = by_chain(pointwise)
    coords = {"feature": sampled} | {name: np.arange(terms.shape[1]) for name in by_class}
    named = {name: Variable(dims, by_chain(values)) for name, (dims, values) in variables.items()}
    return Draws("mcmc", named, coords, {"lp": pointwise.sum(axis=-1)}).with_log_likelihood(pointwise, "y")
