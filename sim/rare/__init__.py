"""Rates of violation too small for a plain campaign, and the flights behind them."""
