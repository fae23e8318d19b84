"""What a report says of each study. A study calls its page, so a page cannot import the study's class."""
