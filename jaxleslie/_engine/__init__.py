"""Runs any analysis over any grid: tiles, devices, progress, stores and clusters."""
