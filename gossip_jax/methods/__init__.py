"""The methods that search the first stage. Each has a folder with its loop, its state and its steps."""
