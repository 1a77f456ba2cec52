"""Observers: samples in, estimates out."""
