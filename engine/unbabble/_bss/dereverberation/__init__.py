"""Weighted prediction error: subtract from each output what the microphones' past foretells.

Nakatani, Yoshioka, Kinoshita, Miyoshi and Juang, "Speech dereverberation based on variance-
normalized delayed linear prediction" (2010). Each output has its own predictor, as in Nakatani and
others, "Jointly optimal denoising, dereverberation, and source separation" (2020). The predictor is
linear and causal, so it folds into the taps and adds no delay.
"""
