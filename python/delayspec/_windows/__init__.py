"""The response of bandpowers to P(k⊥, k∥)."""
