"""Risk measures, and the questions that users ask after a solve."""
