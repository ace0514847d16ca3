"""From a model as written to rows and elementary terms."""
