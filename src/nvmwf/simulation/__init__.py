"""Samplers: one kernel that walks any lattice, and the coalescent."""
