"""A read-only page that shows what is published on a broker."""
