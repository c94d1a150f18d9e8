"""Errors that a user can put right. The command line prints them without a traceback."""


class ShmError(Exception):
    """Says what is wrong, where, and what to do."""


class ConfigError(ShmError):
    """The config cannot be used."""


class FileError(ShmError):
    """A recording or table cannot be read."""


class PayloadError(ShmError):
    """An MQTT message holds no usable sample."""


class StateError(ShmError):
    """The stored state cannot be opened, or does not fit the config."""
