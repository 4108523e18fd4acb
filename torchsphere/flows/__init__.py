"""Modules that own parameters and, when called, give a distribution."""
