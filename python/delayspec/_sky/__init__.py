"""From visibilities to cosmological units: beams and distances."""
