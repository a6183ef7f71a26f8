"""How does an equilibrium, a cycle or a boundary move with each parameter?"""
