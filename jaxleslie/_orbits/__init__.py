"""What does the population do from a given start?"""
