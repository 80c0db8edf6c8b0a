"""The operator inside other packages. Each needs its extra, and the core imports none of them."""
