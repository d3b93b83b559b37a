# MindGPT (Zhang et al. 2024): imagined speech against rest. See mindgpt_sentences.yaml on events and folds.
#   brainzoo benchmark mindgpt_speech_or_rest --data DATA --out DIR
# Chance is the larger class's share, which is 50% as in the paper only if half of the trials are rest.
datasets:
  events: {call: speech, restaurant: speech, venus: speech, rest: rest}
  epoch: [0, 24.576]
models:
  - model: extra_trees
    recipe: [auto]  # every sample is a feature
recipes: [full]
folds: 3
seeds: [0, 6, 12, 24, 42]
