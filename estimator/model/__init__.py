"""The physics, with one module for each effect. `effects` sums them."""
