"""The learners. Each turns the stored blocks into FIR taps, a small step at a time."""
