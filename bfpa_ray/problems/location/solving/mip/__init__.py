"""Proofs by HiGHS, on a mixed-integer model of what the bound leaves open."""
