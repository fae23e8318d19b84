"""The programme: treaties on several lines, each on every occurrence or on the year, judged on the year's result."""
