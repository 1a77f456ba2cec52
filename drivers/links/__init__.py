"""Carries requests to instruments and their replies back, whatever the protocol."""
