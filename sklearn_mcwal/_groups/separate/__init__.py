"""Separate fits: in lockstep where they are plain, and otherwise one by one."""
