"""Runs, studies, statistics, reports and the command line."""
