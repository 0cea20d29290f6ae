"""NumPyro's SVI and NUTS on the factor model, and the variational fit as its guide."""

from typing import Any

import numpy as np
from numpyro.infer import Trace_ELBO

from ...models.factor import factor_analysis
from ...models.guides.student_t import StudentTGuide
from ..drivers.ascent import Control, Run
from ..drivers.numpyro_backend import Approximation, TracedPartial, run_nuts, run_svi
from ..drivers.sampling import Samples, Schedule
from ..latent.cavi import CaviState
from ..latent.likelihood import log_densities
from . import l_half_vi
from .chains import aligned, choose_reference
from .l_half_vi import StudentTRows, StudentTState
from .target import Target, prior_arguments


def model_function(target: Target, n_components: int, prior: str | None = None, **settings: Any) -> TracedPartial:
    """Return ``factor_analysis`` as a function of the data alone. By default it has the target's continuous prior."""
    arguments = prior_arguments(prior or target.shrinkage.name, target.prior, target.shrinkage) | settings
    return TracedPartial(factor_analysis, n_components=n_components, **arguments)


def as_numpyro(state: StudentTState, target: Target, **settings: Any) -> tuple[TracedPartial, TracedPartial]:
    """Return the model, and ``state`` as its guide. Both take ``target.matrix.contrasts()``."""
    model, rows = model_function(target, state.mean.shape[1], **settings), state.rows
    rate = l_half_vi.shrinkage_posterior(rows, l_half_vi.l_half_prior(target))[1]
    initial = rows.mean, rows.covariance, rows.df, state.noise_variance[:, 0], rate
    return model, TracedPartial(_guide, initial, **model.keywords)


def _guide(initial: tuple, X: Any, **settings: Any) -> None:
    StudentTGuide(*initial)(X, **settings)


def _approximation(model: TracedPartial, guide: TracedPartial) -> Approximation:
    return Approximation(model, guide, Trace_ELBO())


def fit_svi(target: Target, start: CaviState, control: Control, rng: np.random.Generator) -> Run[StudentTState]:
    """Return a fit of the Student t family by NumPyro's SVI, from a spike-and-slab ``start``."""
    state = l_half_vi.init(start)
    state = state._replace(rows=state.rows._replace(df=np.full(len(state.mean), 50.0)))
    X, (model, guide) = target.matrix.contrasts(), as_numpyro(state, target)
    run = run_svi(TracedPartial(_approximation, model.on(X), guide.on(X)), control, rng)
    fitted = run.state
    rows = StudentTRows.from_precision(
        fitted["mean"], np.linalg.inv(fitted["root"] @ fitted["root"].mT), fitted["degrees"]
    )
    state = state._replace(rows=rows, noise_variance=fitted["noise_variance_mode"][:, None])
    return Run(l_half_vi.update_scores(state, target.matrix), run.trace, run.change, run.converged)


def sample_nuts(target: Target, start: CaviState, schedule: Schedule, rng: np.random.Generator) -> Samples:
    """Return aligned draws by NUTS of the strongest factors, as many as ``start`` has."""
    rank, prior = start.mean.shape[1], target.shrinkage.name
    model = model_function(target, target.n_columns, prior=prior, scale_mixture=True)
    draws, stats = run_nuts(model.on(target.matrix.contrasts()), dict, schedule, rng)
    last = draws["loadings"][0, -1]
    reference = choose_reference(last, last.T @ (last / draws["noise_variance"][0, -1, :, None]), rank, prior)
    loadings, noise = draws["loadings"], draws["noise_variance"]
    pointwise = np.stack([log_densities(target.matrix, *chain) for chain in zip(loadings, noise, strict=True)])
    others = {"noise_variance": noise, "hyperparameters": draws[target.shrinkage.site], "log_likelihood": pointwise}
    return Samples(aligned(loadings, reference, prior) | others, stats)
