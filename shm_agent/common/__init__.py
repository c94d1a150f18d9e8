"""What every other folder shares: errors, units, sample blocks, config types, the kernel compiler."""
