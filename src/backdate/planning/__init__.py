"""Try the method on the user's own untreated data: how often it cries wolf, and what it can detect."""

from backdate.planning.backtest_report import Backtest
from backdate.planning.backtesting import backtest
from backdate.planning.power_analysis import power
from backdate.planning.power_report import Power

__all__ = ["Backtest", "Power", "backtest", "power"]
