"""The restored image: a fit where one is needed, plus the denoised linear inverse of what it leaves."""
