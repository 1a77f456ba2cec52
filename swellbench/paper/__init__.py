"""The experiments of Pannala et al., arXiv:2009.14270, run again."""
