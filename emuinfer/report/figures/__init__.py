"""The figures. Each function takes loaded values and returns a matplotlib `Figure`.

Importing matplotlib is slow, so the rest of the report imports these modules only when it draws.
"""
