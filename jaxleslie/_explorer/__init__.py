"""The interactive map: one core, seen in a browser or in a window."""
