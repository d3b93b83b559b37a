# Rebuilds the shipped checkpoint:  brainzoo train brain_search.pereira2018_gpt2 --data pereira2018 --out DIR
# The settings were chosen in folds of the training passages; see docs/results.md.
holdout: {fraction: 0.2}
quote_texts: false  # the sentences have no known licence

model:
  name: brain_search
  lm: openai-community/gpt2
  layers: 0  # the scans have no time axis for a transformer to read
  depth: 0.75
  # Two examples, written for this purpose, of a plain statement about some words.
  opening: |
    Words: engine, machine, move
    The engine is the part of a machine that makes it move.
    Words: candles, wax, light
    Candles are usually made of wax and give a soft light.
    Words: {words}
# One scale for all principal components, since the larger ones are the more reliable.
recipe: [{name: zscore, by: type}]
