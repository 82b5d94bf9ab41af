"""Local minimisation, which finds candidates and proves nothing."""
