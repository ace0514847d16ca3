"""Solves of one model at one value of its parameters after another."""
