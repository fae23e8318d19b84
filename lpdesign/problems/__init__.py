"""Models as users state them, their files and their results."""
