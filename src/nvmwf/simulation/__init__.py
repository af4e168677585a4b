"""Samplers: event by event or step by step on any lattice, and the coalescent."""
