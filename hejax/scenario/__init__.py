"""Scenario files: TOML with units."""
