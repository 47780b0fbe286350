"""The two online rules exactly as their papers give them, for a rule with `published: true`.

They run in Python at every sample, on raw values, and know no budget for spikes or real noise.
"""
