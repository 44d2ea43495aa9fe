"""The ways to solve a problem: whole, group by group, or all groups in one fit."""
