"""Real missions: dates, planetary kernels, and trajectory files."""
