"""Curves in two parameters on which a cycle bifurcates, and the points where they meet."""
