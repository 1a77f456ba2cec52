"""Steered and planned charges, against a true anode."""
