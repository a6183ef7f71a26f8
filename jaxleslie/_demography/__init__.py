"""What does a projection matrix say of growth and structure?"""
