"""Scenario sets, risk measures, and what users ask after a solve."""
