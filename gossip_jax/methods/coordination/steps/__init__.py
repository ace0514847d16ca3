"""The steps of branch-and-fix coordination."""
