"""Steps that add cutting planes at the root. All members of a system share the cuts' pattern."""
