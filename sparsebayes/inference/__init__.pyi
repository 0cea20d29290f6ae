from .elbo import SpikeSlabELBO as SpikeSlabELBO
from .factor.kernel import FactorGibbs as FactorGibbs
from .regression.kernel import SpikeSlabLassoGibbs as SpikeSlabLassoGibbs
from .summary.kernel import SummaryGibbs as SummaryGibbs
from .tempering_kernel import SimulatedTempering as SimulatedTempering
