"""Results for people and for files: summaries, plots and JSON."""
