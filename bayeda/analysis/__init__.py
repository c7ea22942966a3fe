"""Results, run files, diagnostics, plots and reports. Nothing here imports torch."""
