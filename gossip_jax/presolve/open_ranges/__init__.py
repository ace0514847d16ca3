"""Steps for variables and terms that have no bounds. They leave a model with finite ranges alone."""
