"""The model alone, against other models and measured cells."""
