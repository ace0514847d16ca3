"""The steps that work on the extensive form before it is branched on."""
