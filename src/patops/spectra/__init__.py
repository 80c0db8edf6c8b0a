"""What absorbs the light: chromophores, and telling them apart by their spectra."""
