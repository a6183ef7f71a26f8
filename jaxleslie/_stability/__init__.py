"""Is the equilibrium stable, and where and how does that change?"""
