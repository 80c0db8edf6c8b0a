"""What the engines that take time steps share: the domain, the materials, the receivers' taps and the loop."""
