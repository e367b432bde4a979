"""The input functions and resource estimates of the rules, and the workflow's hooks."""
