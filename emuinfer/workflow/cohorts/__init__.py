"""The job `cohort`: finished results of several subjects, compared and perhaps pooled."""
