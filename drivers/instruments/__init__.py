"""One module for each protocol. docs/instruments.md says what is unconfirmed about each."""
