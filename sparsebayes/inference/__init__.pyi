from .elbo import SpikeSlabELBO as SpikeSlabELBO
from .summary.kernel import SummaryGibbs as SummaryGibbs
