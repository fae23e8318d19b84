"""Models as users state them, their files, their results, and in `pages/` what a report says of each."""
