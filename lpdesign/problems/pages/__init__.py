"""What a report says of each kind of result. A result calls its page, so a page cannot import the result's class."""
