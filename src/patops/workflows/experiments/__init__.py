"""The three experiments of Javaherian (2026), at the paper's sizes and settings."""
