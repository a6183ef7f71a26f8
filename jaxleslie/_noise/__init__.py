"""What does chance do, in individual lives and in the environment?"""
