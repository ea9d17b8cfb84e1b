"""Measuring this machine, to fit the cost model to it."""
