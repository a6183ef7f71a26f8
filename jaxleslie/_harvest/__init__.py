"""How does fishing change yield and stability?"""
