"""What headers and options settle: products, bands, units, groups and times."""
