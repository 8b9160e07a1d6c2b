"""The problems that gnls is measured on. A timing uses the callbacks as they stand here.

All are generated, or given by formulas, except those that read `data`.
"""
