"""What users pass becomes checked columns, targets and weights, in memory or in Dask."""
