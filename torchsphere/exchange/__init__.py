"""Posteriors in the forms that other packages take. Each package is imported when it is used."""
