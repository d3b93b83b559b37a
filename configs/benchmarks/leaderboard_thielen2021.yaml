# Twenty codes. Each of a person's five blocks is tested in turn. Architectures have their defaults, at 120 Hz.
datasets: thielen2021
models: [lda, logistic, svm, random_forest, extra_trees, knn, mlp, csp_svm, tangent_space, ridge_embedding, matched_filter,
         cnn1d, eegnet, ridge_aligner.thielen2021]
recipes:
  120 Hz: [{name: resample, sfreq: 120}]
protocol: within_subject
