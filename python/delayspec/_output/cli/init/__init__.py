"""`delayspec init`: from a look at the data to a TOML file of recommended options."""
