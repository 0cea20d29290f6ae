from .elbo import SpikeSlabELBO as SpikeSlabELBO
from .factor.kernel import FactorGibbs as FactorGibbs
from .summary.kernel import SummaryGibbs as SummaryGibbs
