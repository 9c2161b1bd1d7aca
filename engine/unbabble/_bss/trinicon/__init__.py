"""Learners on FIR taps, with exact linear convolution."""
