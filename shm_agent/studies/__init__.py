"""Offline calculations: curve fitting, thermal fatigue life, and the check against the papers."""
