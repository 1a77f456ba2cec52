"""Sends chosen events to people, by mail, chat or webhook."""
