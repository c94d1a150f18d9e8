"""The config file: its sections, how it is read, and what is said when it is wrong."""

from shm_agent.settings.load import load_settings
from shm_agent.settings.sections import MemberSettings, Settings

__all__ = ["MemberSettings", "Settings", "load_settings"]
