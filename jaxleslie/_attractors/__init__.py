"""Where does an orbit end up, and how many such ends are there?"""
