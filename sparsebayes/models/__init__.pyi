from .guides.spiked import SpikedCovarianceGuide as SpikedCovarianceGuide
from .priors.norm_laplace import NormLaplace as NormLaplace
from .spiked import continuous_spiked_covariance as continuous_spiked_covariance
from .spiked import spiked_covariance as spiked_covariance
