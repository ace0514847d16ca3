"""The checkpoint file, and the fingerprint that ties it to one model."""
