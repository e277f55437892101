"""The exact distributions of bandpowers, and the tests built on them."""
