"""The plots that battery researchers read, as Matplotlib figures."""
