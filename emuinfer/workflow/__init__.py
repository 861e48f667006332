"""The jobs that users ask for, put together from the layers below.

A job opens a `workspace`, and hands its work to `job.run_job`, which stores the result and writes
the report. Each job's module also has the public class of its result.
"""
