"""From finished results to a model, or to one another."""
