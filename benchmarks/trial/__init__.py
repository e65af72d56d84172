"""The product on real records with a known truth: ``make trial``."""
