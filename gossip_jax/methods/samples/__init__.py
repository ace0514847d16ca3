"""Many samples of one model, searched as one set of scenarios."""
