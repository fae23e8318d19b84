"""Documents, and their writers: for a terminal, a browser, Markdown, a workbook and a CSV file.

A writer knows only a `Document`. Each result is a `Shown`, and says what its own document holds.
"""
