"""What compiled code stands on: records, SIMD packs, atomics, clocks, rings and the cache."""
