"""Chains and problems as users state them, and their translation into models that run."""
