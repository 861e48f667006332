"""The job `infer_many`: the subjects as `tasks`, which `workers` run side by side."""
