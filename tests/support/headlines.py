"""The README's headline figures."""

import re

from tests.support.commands import ROOT

# Where each stands in the README, and on which page and where its method does.
HEADLINES = {
    "silicon capacity": (r"within (\S+) % over 800", "accuracy", r"the counted charge \| (\S+) %"),
    "life's capacity": (r"within (\S+) % RMS over the whole life", "accuracy", r"each discharge \| (\S+) %"),
    "nmc1 soc": (r"within (\S+) percentage points RMS on an NMC", "accuracy", r"NMC, 5 °C \| (\S+)"),
    "lfp11 soc": (r"within (\S+) on an LFP cell", "accuracy", r"LFP, 20 °C \| (\S+)"),
    "reference": (r"within (\S+) mV RMS of a reference", "accuracy", r"below 0.2 V \| (\S+) mV RMS"),
    "anode": (r"within (\S+) mV RMS at 25", "accuracy", r"\| NMC811 (?:\| \S+ ){3}\| (\S+)"),
    "anode_cool": (r"within (\S+) mV in a cool", "accuracy", r"\| NMC811 (?:\| \S+ ){4}\| (\S+)"),
    "capacity": (r"within (\S+) % for LCO and LFP", "accuracy", r"\| \| LFP \| (\S+)"),
    "nmc811 capacity": (r"within (\S+) % for NMC811", "accuracy", r"\| \| NMC811 \| (\S+)"),
    "plated": (r"that (\S+) % has plated", "plating", r"under 1.5 % \| At most (\S+)"),
    "cells": (r"cores follow (\S+) cells", "speed", r"benchmarks.service.lab` runs (\S+) channels"),
}


def stated(pattern, page="README.md"):
    return re.search(pattern, " ".join((ROOT / page).read_text("utf-8").replace("**", "").split()))[1]


def assert_within_the_headline(name, error):
    """To as many digits as the README gives."""
    text = stated(HEADLINES[name][0])
    assert round(abs(error), len(text.partition(".")[2])) <= float(text), (name, error)
