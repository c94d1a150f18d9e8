"""The vocabulary that every other folder shares: errors, units, sample blocks, config types."""
