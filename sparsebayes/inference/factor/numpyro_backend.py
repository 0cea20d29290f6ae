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
from ..latent.target import NOISE_SHAPE
from . import l_half_vi
from .chains import aligned, choose_reference
from .l_half_vi import StudentTRows, StudentTState
from .target import Target


def model_function(target: Target, n_components: int, **settings: Any) -> TracedPartial:
    noise_prior = (NOISE_SHAPE, np.ravel(target.prior.noise_rate))
    return TracedPartial(factor_analysis, n_components=n_components, noise_prior=noise_prior, **settings)


def as_numpyro(state: StudentTState, target: Target, **settings: Any) -> tuple[TracedPartial, TracedPartial]:
    """The model, and ``state`` as its guide. Both take ``target.matrix.contrasts()``."""
    model, rows = model_function(target, state.mean.shape[1], **settings), state.rows
    rate = l_half_vi.shrinkage_posterior(rows)[1]
    first = rows.mean, rows.covariance, rows.df, state.noise_variance[:, 0], rate
    return model, TracedPartial(_guide, first, **model.keywords)


def _guide(first: tuple, X: Any, **settings: Any) -> None:
    StudentTGuide(*first)(X, **settings)


def _approximation(model: TracedPartial, guide: TracedPartial) -> Approximation:
    return Approximation(model, guide, Trace_ELBO())


def fit_svi(target: Target, start: CaviState, control: Control, rng: np.random.Generator) -> Run[StudentTState]:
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
    """Draws of the strongest factors, as many as ``start`` has, aligned."""
    rank, prior = start.mean.shape[1], target.shrinkage
    model = model_function(target, target.n_columns, prior=prior, scale_mixture=True)
    draws, stats = run_nuts(model.on(target.matrix.contrasts()), dict, schedule, rng)
    last = draws["loadings"][0, -1]
    reference = choose_reference(last, last.T @ (last / draws["noise_variance"][0, -1, :, None]), rank, prior)
    loadings, noise = draws["loadings"], draws["noise_variance"]
    pointwise = np.stack([log_densities(target.matrix, *chain) for chain in zip(loadings, noise, strict=True)])
    return Samples(aligned(loadings, reference, prior) | {"noise_variance": noise, "log_likelihood": pointwise}, stats)
