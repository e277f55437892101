"""From a group's sums to its bandpowers, errors and limits."""
