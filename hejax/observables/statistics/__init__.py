"""From counts to a claim. All here takes mean counts in a shot, and knows nothing of light.

`likelihood` is the model of an experiment, and `tails` its exact distributions at small counts.
`analysis` holds a user's assumptions, and turns counts into shots.
`forms` has the signal as a function of c₁ and c₂, `fit` the values that counts allow, `separation`
the test of QED against Born and Infeld, and `reach` all that an experiment can expect of those.
"""
