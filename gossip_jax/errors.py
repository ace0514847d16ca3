"""The errors that the package raises."""


class GossipError(Exception):
    """Base of every error raised by gossip-jax."""


class ModelError(GossipError, ValueError):
    """The model cannot be solved as written; the message names the variable, constraint or scenario."""


class OptionError(GossipError, ValueError):
    """An option or argument is unknown or out of range."""


class StorageError(GossipError, ValueError):
    """A file cannot be written or read, is damaged, or is not of the kind expected."""
