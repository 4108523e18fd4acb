"""Modules that own parameters, and give a distribution when called."""
