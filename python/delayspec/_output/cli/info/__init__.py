"""What `delayspec info` says about files of data."""
