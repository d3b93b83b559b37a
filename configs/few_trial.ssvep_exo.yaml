# Rebuilds the shipped checkpoint:  brainzoo train few_trial.ssvep_exo --out DIR
# A folder with a dataset's name, in the one where this runs, is read in place of a download.
data: {source: ssvep_exo, subjects: [1, 2, 3, 5, 6, 8, 9, 12]}
holdout: {folds: 8, baseline: filter_bank_cca}  # each person in turn, with no calibration

model: few_trial
pretraining:  # without ssvep_exo, so that the held-out people are new to all of it
  datasets:
    - {source: thielen2021, subjects: [1, 2, 3, 4]}
    - {source: muse_n170, subjects: [1, 2]}
    - {source: eegmmidb, subjects: [1, 2, 3]}
