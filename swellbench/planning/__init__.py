"""Plans a charge in a few steps of constant current."""
