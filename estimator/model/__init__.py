"""The physics: single particles with electrolyte, lumped heat and expansion."""
