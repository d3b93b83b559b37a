# Rybář, Poli and Daly 2024: every classifier on the cue and on the task, apart. The data must name both periods.
#   brainzoo benchmark cue_leakage --data DATA --out DIR
# `brainzoo audit DATA --recipe rybar` adds the paper's sliding window, scalp map and CSP analysis.
# The grids of C are our choice. The paper's folds ignore groups: add --shuffled for that.
datasets:
  - {label: cue, period: cue}
  - {label: cue first 600 ms, period: cue, epoch: [0, 0.6]}
  - {label: task, period: task}
  - {label: task first 600 ms, period: task, epoch: [0, 0.6]}
models:  # `recipe: [auto]` takes every sample as a feature
  - {label: svm, model: svm, recipe: [auto]}
  - {label: logistic l1, model: {name: logistic, penalty: l1, C: 1}, recipe: [auto]}
  - {label: logistic l2, model: {name: logistic, C: 1}, recipe: [auto]}
  - lda  # on binned samples: a covariance of every sample would take gigabytes
  - {label: random forest, model: random_forest, recipe: [auto]}
  - {label: svm tuned, model: svm, recipe: [auto], search: {model.C: [0.1, 1, 10, 100]}}
  - label: logistic l1 tuned
    model: {name: logistic, penalty: l1}
    recipe: [auto]
    search: {model.C: [0.01, 0.1, 1, 10]}
  - label: random forest tuned
    model: random_forest
    recipe: [auto]
    search: {model.trees: [10, 100, 200, 500], model.max_depth: [5, 10, null]}
recipes: [rybar]
folds: 15
overrides: {training.search_folds: 10}
