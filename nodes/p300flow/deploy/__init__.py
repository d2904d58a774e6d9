"""Manifests for the engines that place containers."""
