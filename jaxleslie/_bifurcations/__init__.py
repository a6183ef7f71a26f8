"""How do equilibria and cycles branch along a parameter?"""
