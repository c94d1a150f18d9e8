"""How devices write names, numbers, units, times and "no reading", in messages and in files alike."""
