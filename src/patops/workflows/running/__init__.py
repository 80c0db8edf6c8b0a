"""From a `Plan` to images, here or on a cluster."""
