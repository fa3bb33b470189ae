# The top-level names. Type checkers read this file, and so does __init__.py.
from energy_gym.errors import EnergyGymError as EnergyGymError
from energy_gym.pictures.plots import plot_episode as plot_episode
from energy_gym.pictures.plots import plot_overview as plot_overview
from energy_gym.pictures.plots import plot_policy as plot_policy
from energy_gym.pictures.plots import plot_regret as plot_regret
from energy_gym.prices.power import read_power as read_power
from energy_gym.prices.read import read_prices as read_prices
from energy_gym.problems.catalogue import names as names
from energy_gym.problems.hsmm.crossing import CrossingProcess as CrossingProcess
from energy_gym.problems.markov.chain import Chain as Chain
from energy_gym.problems.markov.state import State as State
from energy_gym.problems.storage.fitting import fit_load_process as fit_load_process
from energy_gym.problems.storage.fitting import fit_price_process as fit_price_process
from energy_gym.problems.storage.fitting import fit_wind_process as fit_wind_process
from energy_gym.problems.storage.processes import LoadProcess as LoadProcess
from energy_gym.problems.storage.processes import PriceProcess as PriceProcess
from energy_gym.problems.storage.processes import WindProcess as WindProcess
from energy_gym.scoring.data_sets import collect as collect
from energy_gym.scoring.episode import play_episode as play_episode
from energy_gym.scoring.evaluate import evaluate as evaluate
from energy_gym.scoring.policy_values import PolicyValues as PolicyValues
from energy_gym.scoring.policy_values import policy_values as policy_values
from energy_gym.scoring.report import Report as Report
from energy_gym.simulation.policy import baseline_policy as baseline_policy
from energy_gym.simulation.policy import random_policy as random_policy
from energy_gym.solvers.solution import Solution as Solution
from energy_gym.solvers.solve import solve as solve

__version__: str
