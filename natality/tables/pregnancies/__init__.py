"""Tables of sampled females: their layout, the ages of their foetuses, and their counts."""
