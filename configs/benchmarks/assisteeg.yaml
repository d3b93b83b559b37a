# AssistEEG (Naikar 2023): seven tasks on KARA ONE. The perceptron's grid has 720 points, and takes hours.
#   brainzoo benchmark assisteeg --data karaone:FOLDER --out DIR
# Features are selected inside the folds. The paper selects them first: --set select_before_split=30.
# Chance for phoneme_or_word is the phonemes' share, about 64%, where the paper says 50%.
datasets:
  - {label: phonemes, task: phonemes}
  - {label: words, task: words}
  - {label: phoneme_or_word, task: phoneme_or_word}
  - {label: all, task: all}
  - {label: first_sound, task: first_sound}
  - {label: vowel, task: vowel}
  - {label: nasal, task: nasal}
models:
  - knn  # its default search is the paper's
  - model: mlp
    search:
      model.layers: [[10], [50], [100], [10, 10], [50, 50], [100, 100]]
      model.activation: [identity, logistic, tanh, relu]
      model.alpha: [1e-5, 1e-4, 1e-3, 1e-2, 1e-1]
      model.iterations: [100, 200, 300]
      model.stopping_fraction: [0.1, 0.2]
recipes: [assisteeg]
