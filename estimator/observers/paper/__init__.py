"""The two observers of Pannala et al., arXiv:2009.14270."""
