"""What a model is, and the checks that it passes when it is built."""
