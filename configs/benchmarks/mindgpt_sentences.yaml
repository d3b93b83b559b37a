# MindGPT (Zhang et al. 2024): three imagined sentences, at three levels of preprocessing.
#   brainzoo benchmark mindgpt_sentences --data DATA --out DIR
# The events are named as `brainzoo simulate` names them; give yours with --read events={1: call, ...}.
# The paper's folds ignore groups: add --shuffled for that. It also combines seeds by Fisher's method, which the
# report shows apart, since seeds reuse the same trials.
datasets:
  events: [call, restaurant, venus]
  epoch: [0, 24.576]  # 145 samples at 5.9 Hz
models:
  - model: cnn1d
    training: {epochs: 200}
    search:
      training.l1: [0, 1e-5, 1e-4]
      training.l2: [0, 1e-4, 1e-2]
  - model: ridge_embedding
    recipe: [auto, {name: baseline, samples: 10}, {name: clamp, limit: 16, unit: uM, optional: true}]
recipes: [raw, od, full]
folds: 3
seeds: [0, 6, 12, 24, 42]
