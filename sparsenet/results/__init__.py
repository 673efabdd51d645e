"""A solution as the user sees it: the summary, the tables, and the folder of result files."""
