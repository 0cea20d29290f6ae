from .common import convergence as convergence
from .latent import column_norms as column_norms
from .latent import ess as ess
from .latent import inclusion as inclusion
from .latent import loadings as loadings
from .latent import scores as scores
from .latent import variance as variance
