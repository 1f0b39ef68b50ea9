"""Identification methods. Each only proposes; the verifier decides."""
