"""The steps that speed LR and MLR up."""
