"""A seeded audit of `result.proved`, through the public interface alone. README.md describes it."""
