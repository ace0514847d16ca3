"""The steps that speed the scenarios' trees up."""
