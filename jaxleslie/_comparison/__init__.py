"""How do many matrices compare, in growth and in what crowding does to them?"""
