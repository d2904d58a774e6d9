"""Moves setups from and to OpenViBE."""
