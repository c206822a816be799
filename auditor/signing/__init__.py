"""Certificates, CMS, PAdES and time-stamps."""

import warnings

# pyHanko imports cryptography's DSA classes, which we never use, and every command would print that.
warnings.filterwarnings("ignore", message="DSA is deprecated", module="pyhanko")
