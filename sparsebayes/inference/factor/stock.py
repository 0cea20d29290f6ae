"""NumPyro's SVI and NUTS on the factor model, and the variational fit as its guide."""

from typing import Any

import numpy as np
from numpyro.infer import Trace_ELBO

from ...data.likelihood import log_densities
from ...data.matrix import Matrix
from ...models.factor import factor_analysis
from ...models.guides.student_t import StudentTGuide
from ..ascent import Control, Run
from ..pca.prior import NOISE_SHAPE
from ..pca.px_cavi import CaviState
from ..sampling import Samples, Schedule
from ..stock import Approximation, Bound, run_nuts, run_svi
from . import l_half_vi
from .chains import aligned, choose_reference
from .l_half_vi import Rows, TState
from .spike_slab import factor_prior


def model_function(matrix: Matrix, n_factors: int, **settings: Any) -> Bound:
    noise_prior = (NOISE_SHAPE, np.ravel(factor_prior(matrix).noise_rates))  # type: ignore[arg-type]
    return Bound(factor_analysis, n_factors=n_factors, noise_prior=noise_prior, **settings)


def as_numpyro(state: TState, matrix: Matrix, **settings: Any) -> tuple[Bound, Bound]:
    """The model, and ``state`` as its guide. Both take ``matrix.contrasts()``."""
    model, rows = model_function(matrix, state.mean.shape[1], **settings), state.rows
    rate = l_half_vi.shrinkage_posterior(rows)[1]
    first = rows.mean, rows.covariance, rows.degrees, state.noise_variance[:, 0], rate
    return model, Bound(_guide, first, **model.keywords)


def _guide(first: tuple, X: Any, **settings: Any) -> None:
    StudentTGuide(*first)(X, **settings)


def _approximation(model: Bound, guide: Bound) -> Approximation:
    return Approximation(model, guide, Trace_ELBO())


def fit_svi(matrix: Matrix, start: CaviState, control: Control, rng: np.random.Generator) -> Run[TState]:
    state = l_half_vi.init(start)
    state = state._replace(rows=state.rows._replace(degrees=np.full(len(state.mean), 50.0)))
    X, (model, guide) = matrix.contrasts(), as_numpyro(state, matrix)
    run = run_svi(Bound(_approximation, model.on(X), guide.on(X)), control, rng)
    fitted = run.state
    rows = Rows.from_precision(fitted["mean"], np.linalg.inv(fitted["root"] @ fitted["root"].mT), fitted["degrees"])
    state = state._replace(rows=rows, noise_variance=fitted["noise_variance_mode"][:, None])
    return Run(l_half_vi.update_scores(state, matrix), run.trace, run.change, run.converged)


def sample_nuts(
    matrix: Matrix, rank: int, prior: str, n_columns: int, schedule: Schedule, rng: np.random.Generator
) -> Samples:
    """Draws of the ``rank`` strongest of ``n_columns`` factors, aligned."""
    model = model_function(matrix, n_columns, prior=prior, scale_mixture=True)
    draws, stats = run_nuts(model.on(matrix.contrasts()), dict, schedule, rng)
    last = draws["loadings"][0, -1]
    reference = choose_reference(last, last.T @ (last / draws["noise_variance"][0, -1, :, None]), rank, prior)
    loadings, noise = draws["loadings"], draws["noise_variance"]
    pointwise = np.stack([log_densities(matrix, *chain) for chain in zip(loadings, noise, strict=True)])
    return Samples(aligned(loadings, reference, prior) | {"noise_variance": noise, "log_likelihood": pointwise}, stats)
