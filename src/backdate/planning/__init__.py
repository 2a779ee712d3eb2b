"""Try the method on the user's own untreated data: how often it cries wolf, and what it can detect."""

from backdate.planning.backtesting import Backtest, backtest
from backdate.planning.power_analysis import Power, power

__all__ = ["Backtest", "Power", "backtest", "power"]
