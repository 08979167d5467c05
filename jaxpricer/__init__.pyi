# The public names. `lazy_loader` reads this file at run time, as type checkers do.

from . import paper as paper
from . import plots as plots
from .contracts.variance_swap import VarianceSwap as VarianceSwap
from .dynamics.example import paper_example as paper_example
from .dynamics.model import Model as Model
from .dynamics.model_file import load_model as load_model
from .dynamics.model_file import save_model as save_model
from .dynamics.state import State as State
from .fitting.calibration import calibrate as calibrate
from .fitting.result import Fit as Fit
from .market.closes import Closes as Closes
from .market.closes import read_closes as read_closes
from .market.closes import realised_variance as realised_variance
from .market.corporate_actions import read_dividends as read_dividends
from .market.corporate_actions import read_splits as read_splits
from .market.curves import Quotes as Quotes
from .market.curves import Yields as Yields
from .market.quotes import read_quotes as read_quotes
from .market.yields import read_yields as read_yields
from .pricing.bonds import bond_price as bond_price
from .pricing.bonds import forward_generator as forward_generator
from .pricing.bonds import zero_yield as zero_yield
from .pricing.sensitivities import Greeks as Greeks
from .pricing.sensitivities import greeks as greeks
from .pricing.settings import Numerics as Numerics
from .pricing.strikes import fair_strike as fair_strike
from .pricing.transforms import forward_mgf as forward_mgf
from .simulation.montecarlo import Paths as Paths
from .simulation.montecarlo import SimulatedStrike as SimulatedStrike
from .simulation.montecarlo import simulate_paths as simulate_paths
from .simulation.montecarlo import simulate_strike as simulate_strike
from .support.errors import InfiniteMomentError as InfiniteMomentError
from .support.errors import InputError as InputError
from .support.errors import ResolutionError as ResolutionError
from .trades.book_file import read_book as read_book
from .trades.positions import Position as Position
from .trades.positions import resolve as resolve
from .trades.scenarios import Scenarios as Scenarios
from .trades.scenarios import scenarios as scenarios
from .trades.trade import Trade as Trade
from .trades.valuation import Valuation as Valuation
from .trades.valuation import value as value

__version__: str
