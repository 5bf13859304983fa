"""What a run gave: samples, totals, the summary and saved reports."""
