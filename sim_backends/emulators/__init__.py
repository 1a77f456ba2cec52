"""Instruments on real sockets and serial ports. Each is written from its protocol, apart from its driver."""
