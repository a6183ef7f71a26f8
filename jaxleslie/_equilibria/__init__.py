"""Where does the population come to rest?"""
