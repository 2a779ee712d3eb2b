"""Try the method on the user's own untreated data: how often it cries wolf, what it can detect, and where."""

from backdate.planning.backtest_report import Backtest
from backdate.planning.backtesting import backtest
from backdate.planning.markets.choosing import choose_markets
from backdate.planning.markets.markets_report import Markets
from backdate.planning.power_analysis import power
from backdate.planning.power_report import Power

__all__ = ["Backtest", "Markets", "Power", "backtest", "choose_markets", "power"]
