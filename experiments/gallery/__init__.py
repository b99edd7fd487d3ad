"""The paper's experiments, redrawn. Each module runs one and gives `draw() -> Figure`."""

FIGURES = {
    "four-filters": "The four filters on the double integrator.",
    "safe-regions": "Explicit against implicit sets on the mass-spring-damper.",
    "two-carts": "Two carts driven at each other.",
    "spin": "A spinning body under the paper's torques.",
    "keep-out": "The 2,400 s flight round a keep-out zone, with its backup plans.",
    "reach-box": "The reach box of the embedding system.",
}
"""By the name of the picture, which is that of its module with hyphens."""
